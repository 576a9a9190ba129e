package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	rowsPerRequest = 100
	// peersUndecided is how many undecided requests a node takes from one peer by default.
	peersUndecided = 100
)

// A batch is one run of `tx send --file`.
type batch struct {
	*call
	connection string
	rows       []*fileRow
	timeout    time.Duration
	// mostRows is how many fit one request.
	mostRows int
	// limits is the node's last answer, for its currency and usage.
	limits api.Batch
}

func sendBatch(c *call) error {
	c.need("connection", "file")
	for _, name := range []string{"peer", "idempotency-key"} {
		if c.IsSet(name) {
			c.fail(misuse(c.Context, "--%s does not go with --file", name))
		}
	}
	if c.IsSet("max-undecided") && c.Int("max-undecided") < 1 {
		c.fail(misuse(c.Context, "--max-undecided is 1 or more"))
	}
	b := &batch{call: c, connection: strings.TrimSpace(c.String("connection")), mostRows: rowsPerRequest}
	b.timeout = cmp.Or(flag[api.Duration](c, "timeout").Duration, 10*time.Minute)
	if c.problem != nil {
		return c.problem
	}
	var err error
	if b.rows, err = c.readBatch(c.String("file")); err != nil {
		return err
	}
	if err := b.check(); err != nil {
		return err
	}
	if c.Bool("dry-run") {
		return b.showPlan()
	}
	for _, warning := range b.warnings() {
		c.note("warning: %s", warning)
	}
	stopped := b.send()
	if stopped == nil && c.Bool("wait") {
		b.await(func(open headway) bool { return open.undecided == 0 })
	}
	return cmp.Or(b.showSent(), stopped, b.verdict())
}

// refuseBatchFlags keeps a flag such as --dry-run from being ignored by a command that then pays.
func (c *call) refuseBatchFlags() {
	c.fail(c.checkField(reflect.TypeFor[api.Transaction]()))
	for _, name := range []string{"dry-run", "decimal", "encoding", "max-undecided"} {
		if c.IsSet(name) {
			c.fail(misuse(c.Context, "--%s goes with --file", name))
		}
	}
}

func (b *batch) where(wanted func(*fileRow) bool) []*fileRow {
	return slices.DeleteFunc(slices.Clone(b.rows), func(row *fileRow) bool { return !wanted(row) })
}

func (r *fileRow) refused() bool   { return r.Error != "" }
func (r *fileRow) unsent() bool    { return r.Transaction == nil }
func (r *fileRow) undecided() bool { return !r.unsent() && r.Transaction.State.Undecided() }

// check has the node try every row, and fails with all that is wrong in the file.
func (b *batch) check() error {
	err := b.try(b.where(func(row *fileRow) bool { return !row.refused() }))
	refused := b.where((*fileRow).refused)
	if len(refused) == 0 {
		return err
	}
	for _, row := range refused {
		b.note("row %d (%.60s): %s", row.line, row.Reference, row.Error)
	}
	return fmt.Errorf("nothing was sent, since %d of %d rows are refused", len(refused), len(b.rows))
}

// try makes dry runs of rows. The node refuses a whole request for some faults of one
// row, such as an unknown symbol, so such a request is halved until the rows are found.
func (b *batch) try(rows []*fileRow) error {
	for len(rows) > 0 {
		part := b.fitting(rows)
		rows = rows[len(part):]
		err := b.submit(part, true)
		refusal, _ := errors.AsType[*api.Error](err)
		switch {
		case refusal == nil || !slices.Contains(malformed, refusal.Status):
		case len(part) == 1:
			part[0].Error, err = rowPath.ReplaceAllString(refusal.Detail, ""), nil
		default:
			half := len(part) / 2
			if refusal.Status == http.StatusRequestEntityTooLarge {
				b.mostRows = half
			}
			err = cmp.Or(b.try(part[:half]), b.try(part[half:]))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var (
	malformed = []int{http.StatusBadRequest, http.StatusUnprocessableEntity, http.StatusRequestEntityTooLarge}
	rowPath   = regexp.MustCompile(`(body\.)?rows\[0\]\.`)
)

func (b *batch) fitting(rows []*fileRow) []*fileRow { return rows[:min(len(rows), b.mostRows)] }

// submit makes one request, and notes its answer in the rows.
func (b *batch) submit(rows []*fileRow, dryRun bool) error {
	request := api.BatchRequest{Connection: b.connection, DryRun: dryRun}
	for _, row := range rows {
		request.Rows = append(request.Rows, row.request)
	}
	answer, err := ask(b.call, with((*client.Client).SendBatch, request))
	if err != nil {
		return err
	}
	if len(answer.Rows) != len(rows) {
		return fmt.Errorf("the node answered for %d of %d rows", len(answer.Rows), len(rows))
	}
	for i, result := range answer.Rows {
		rows[i].BatchResult = result
	}
	b.limits = answer
	return nil
}

// send sends the new rows. A peer refuses for good what is over its limit on undecided
// requests, which would use up the references, so rows are held back while it has that many.
func (b *batch) send() error {
	window := cmp.Or(b.Int("max-undecided"), peersUndecided)
	rest := b.where((*fileRow).unsent)
	for total := len(rest); len(rest) > 0; {
		room := window - len(b.where((*fileRow).undecided))
		if room < min(len(rest), window) {
			room = b.awaitRoom(window, min(len(rest), window))
		}
		if room < 1 {
			return fmt.Errorf("%d rows are not sent, since the peer has not decided those before them; "+
				"run this again once it has", len(rest))
		}
		part := b.fitting(rest[:min(len(rest), room)])
		if err := b.submit(part, false); err != nil {
			return fmt.Errorf("stopped at row %d; running this again pays nobody twice: %w", rest[0].line, err)
		}
		rest = rest[len(part):]
		b.note("sent %d of %d new rows", total-len(rest), total)
	}
	return nil
}

// awaitRoom returns how many more rows the peer can take, or 0 if the time runs out.
func (b *batch) awaitRoom(window, wanted int) (room int) {
	const grace = 2 * time.Second
	start := time.Now()
	b.await(func(open headway) bool {
		room = window - open.undecided
		patient := time.Since(start) < grace
		if open.atPeer == 0 && (open.decided > 0 || !patient) {
			room = wanted // The peer keeps none waiting, so the outbox can hold the rest and heed the peer's rate.
		}
		return room >= wanted || (room > 0 && !patient)
	})
	return room
}

// A headway counts the rows that were sent.
type headway struct {
	decided, undecided int
	// atPeer are the undecided ones that have left the outbox.
	atPeer int
	// obstacle is why the first one in the outbox is still there.
	obstacle string
}

// await follows the undecided rows until done, or until none has been decided for the timeout.
// It outlasts a restart of the node.
func (b *batch) await(done func(headway) bool) {
	var last headway
	progress, told := time.Now(), time.Now()
	for pause := 10 * time.Millisecond; time.Since(progress) < b.timeout; pause = min(2*pause, time.Second) {
		open, err := ask(b.call, func(node *client.Client, ctx context.Context) (headway, error) {
			return b.refresh(ctx, node)
		})
		if err == nil && done(open) {
			return
		}
		if open.decided > last.decided {
			progress = time.Now()
		}
		if err == nil && open != last && time.Since(told) > time.Second {
			b.note("waiting: %d decided, %d with the peer, %d in the outbox %s",
				open.decided, open.atPeer, open.undecided-open.atPeer, open.obstacle)
			last, told = open, time.Now()
		}
		last.decided = max(last.decided, open.decided)
		select {
		case <-b.Done():
			return
		case <-time.After(pause):
		}
	}
}

// refresh reads the undecided rows again. They leave in order, so it stops once several are still in the outbox.
func (b *batch) refresh(ctx context.Context, node *client.Client) (open headway, _ error) {
	const enough = 10
	queued := 0
	for _, row := range b.where((*fileRow).undecided) {
		latest, err := node.Transaction(ctx, row.Transaction.ID)
		if err != nil {
			return open, err
		}
		row.Transaction = &latest
		switch {
		case !row.undecided():
		case latest.Delivery == "":
			open.atPeer++
		default:
			open.obstacle = cmp.Or(open.obstacle, "("+latest.Delivery+")")
			queued++
		}
		if queued == enough {
			break
		}
	}
	open.undecided = len(b.where((*fileRow).undecided))
	open.decided = len(b.rows) - len(b.where((*fileRow).unsent)) - open.undecided
	return open, nil
}

// verdict fails, under --wait, unless every row was authorized.
func (b *batch) verdict() error {
	failed := b.where(func(row *fileRow) bool {
		return row.unsent() || (row.Transaction.State != tap.Authorized && row.Transaction.State != tap.Settled)
	})
	if !b.Bool("wait") || len(failed) == 0 {
		return nil
	}
	if pending := len(b.where((*fileRow).undecided)); pending > 0 {
		return fmt.Errorf("%d of %d rows are not authorized, of which %d are pending and may yet be; run this again to follow them",
			len(failed), len(b.rows), pending)
	}
	return fmt.Errorf("%d of %d rows are not authorized; to try one again, give it a new reference", len(failed), len(b.rows))
}
