package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/packed"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

// eachConnection is how many transactions each stored connection has.
const eachConnection = 100

// scale compares a pair that has a million transactions stored with one that has a tenth.
func (r *run) scale() {
	tenth := r.large("tenth", 1000)
	r.note("large_over_tenth", r.large("large", 10_000)/tenth, "throughput with the large store, over that with a tenth")
}

// large measures a pair with many stored connections, and returns its transfers a second.
func (r *run) large(name string, connections int) float64 {
	a, b := r.node(), r.node()
	r.trust(a, b)
	model := r.connect(a, b)
	for range eachConnection {
		check(model.transfer())
	}
	for len(must(b.Outbox(r.ctx, api.Paging{})).Items) > 0 {
		time.Sleep(10 * time.Millisecond)
	}
	check(errors.Join(a.Stop(), b.Stop()))
	release := holdPorts(r.ctx, a, b)
	r.say("storing %d transactions in each node", connections*eachConnection)
	var group errgroup.Group
	for _, n := range []*harness.Node{a, b} {
		group.Go(func() error { return multiply(r.ctx, filepath.Join(n.Home, "state.db"), connections-1) })
	}
	check(errors.Join(group.Wait(), release()))
	check(a.Start(r.ctx))
	r.note(name+"_start_ms", millis(1, func() { check(b.Start(r.ctx)) }), "from starting the process to its first answer")
	r.lookUps(name, b, connections)
	r.searches(name, b, connections)
	perSecond, heap := r.connect(a, b).throughput()
	r.note(name+"_transfers_per_s", perSecond, fmt.Sprintf("with %d transactions and %d connections stored", connections*eachConnection, connections))
	r.note(name+"_heap_mib", heap, "under that load")
	check(errors.Join(a.Stop(), b.Stop(), os.RemoveAll(a.Home), os.RemoveAll(b.Home)))
	return perSecond
}

// holdPorts keeps stopped nodes' ports from going to other programs, until release.
func holdPorts(ctx context.Context, nodes ...*harness.Node) (release func() error) {
	var held []net.Listener
	for _, n := range nodes {
		for _, address := range []string{n.URL, n.AdminURL} {
			held = append(held, must(new(net.ListenConfig).Listen(ctx, "tcp", must(url.Parse(address)).Host)))
		}
	}
	return func() (err error) {
		for _, listener := range held {
			err = errors.Join(err, listener.Close())
		}
		return err
	}
}

// searches times the first page by peer, by customer, and by a day in the middle of the store.
func (r *run) searches(name string, n *harness.Node, connections int) {
	newest := must(n.Transactions(r.ctx, api.ThreadFilter{})).Items[0]
	day := newest.Created.Add(-time.Duration(connections/2) * step).Format(time.DateOnly)
	for _, search := range []struct {
		by     string
		filter api.ThreadFilter
	}{
		{"peer", api.ThreadFilter{Peer: newest.Peer}},
		{"customer", api.ThreadFilter{Customer: newest.Originator.ID}},
		{"date", api.ThreadFilter{Since: day, Until: day}},
	} {
		r.note(name+"_by_"+search.by+"_ms", millis(101, func() {
			page := must(n.Transactions(r.ctx, search.filter))
			expect(len(page.Items) == 100, "a full page by "+search.by)
			expect(search.filter.Since == "" || page.Items[0].Created.Format(time.DateOnly) == day, "the day searched for")
		}), "the first page of 100 by "+search.by+", median")
	}
}

func (r *run) lookUps(name string, n *harness.Node, connections int) {
	var all []string
	for c, err := range client.All(r.ctx, func(ctx context.Context, p api.Paging) (api.Page[api.Connection], error) {
		return n.Connections(ctx, api.ThreadFilter{Paging: p})
	}) {
		all = append(all, must(c, err).ID)
	}
	expect(len(all) == connections, "the count of stored connections")
	var shown []string
	r.note(name+"_list_ms", millis(101, func() {
		page := must(n.Transactions(r.ctx, api.ThreadFilter{Connection: all[len(shown)*(len(all)/101)]}))
		expect(len(page.Items) == eachConnection, "a connection's transactions")
		shown = append(shown, page.Items[0].ID)
	}), "listing a connection's 100 transactions, median")
	r.note(name+"_show_ms", millis(101, func() {
		expect(must(n.Transaction(r.ctx, shown[0])).State == tap.Authorized, "a stored transaction")
		shown = shown[1:]
	}), "showing one, median")
}

// timeOrderedID finds a UUID of version 7, whose first six digits change every 4.7 hours.
var timeOrderedID = regexp.MustCompile(`[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}`)

// step is how often those digits change, to the second.
const step = (1 << 24) / 1000 * time.Second

// These find when a thread was created: in its record, and in a key of the index that searches use.
var (
	createdTime  = regexp.MustCompile(`"created":"([-0-9T:]{19})`)
	listedSecond = regexp.MustCompile(`^[^|]+\|(0[0-9a-f]{8})\|`)
)

// A stencil is text with ids and times of creation in it.
type stencil struct {
	text                []byte
	ids, times, seconds [][]int
}

func newStencil(text []byte) stencil {
	return stencil{
		text: bytes.Clone(text), ids: timeOrderedID.FindAllIndex(text, -1),
		times: createdTime.FindAllSubmatchIndex(text, -1), seconds: listedSecond.FindAllSubmatchIndex(text, -1),
	}
}

// earlier returns the text with every id and time of creation moved back by a number of steps.
func (s stencil) earlier(steps int) []byte {
	text := bytes.Clone(s.text)
	for _, at := range s.ids {
		start, _ := strconv.ParseInt(string(text[at[0]:at[0]+6]), 16, 32)
		copy(text[at[0]:], fmt.Sprintf("%06x", int(start)-steps))
	}
	const layout = "2006-01-02T15:04:05"
	back := time.Duration(steps) * step
	for _, at := range s.times {
		created, _ := time.Parse(layout, string(text[at[2]:at[3]]))
		copy(text[at[2]:], created.Add(-back).Format(layout))
	}
	for _, at := range s.seconds {
		second, _ := strconv.ParseInt(string(text[at[2]:at[3]]), 16, 64)
		copy(text[at[2]:], fmt.Sprintf("%09x", second-int64(back.Seconds())))
	}
	return text
}

// A record is one to make copies of. packed is whether it was stored so.
type record struct {
	table      string
	key, value stencil
	packed     bool
}

func (r record) stored(steps int) []byte {
	if r.packed {
		return packed.Append(nil, r.value.earlier(steps))
	}
	return r.value.earlier(steps)
}

// multiply stores copies of a stopped node's threads, with their indexes, evidence,
// markers and events, under earlier ids. Sending so many would take a quarter of an hour.
func multiply(ctx context.Context, path string, copies int) error {
	store, err := bolt.Open(path)
	if err != nil {
		return err
	}
	defer store.Close()
	var records []record
	var log []api.Event
	err = store.View(ctx, func(tx storage.Tx) error {
		tables, err := tx.Tables()
		for _, table := range tables {
			err = cmp.Or(err, tx.Scan(table, storage.Range{}, func(key string, stored []byte) bool {
				value := must(packed.Open(stored))
				var event api.Event
				if table == "events" && json.Unmarshal(value, &event) == nil {
					log = append(log, event)
				} else if timeOrderedID.MatchString(key) && !slices.Contains([]string{"outbox", "timers", "tmp_nonces", "tmp_invitations_by_age"}, table) {
					records = append(records, record{table, newStencil([]byte(key)), newStencil(value), !bytes.Equal(value, stored)})
				}
				return true
			}))
		}
		return err
	})
	const batch = 50
	for head := log[len(log)-1]; copies > 0 && err == nil; copies -= batch {
		err = store.Update(ctx, func(tx storage.Tx) (err error) {
			for steps := copies; steps > max(0, copies-batch) && err == nil; steps-- {
				for _, r := range records {
					err = cmp.Or(err, tx.Put(r.table, string(r.key.earlier(steps)), r.stored(steps)))
				}
				err = cmp.Or(err, appendEvents(tx, log, &head))
			}
			return err
		})
	}
	return err
}

func appendEvents(tx storage.Tx, log []api.Event, head *api.Event) error {
	for _, event := range log {
		event.Seq, event.Previous, event.Hash = head.Seq+1, head.Hash, ""
		encoded, err := strictjson.Marshal(&event)
		event.Hash = fmt.Sprintf("%x", sha256.Sum256(encoded))
		if *head = event; err != nil {
			return err
		}
		encoded = fmt.Appendf(encoded[:len(encoded)-1], `,"hash":%q}`, event.Hash)
		if err := tx.Put("events", fmt.Sprintf("%016x", event.Seq), packed.Append(nil, encoded)); err != nil {
			return err
		}
	}
	return tx.Put("event_head", "head", fmt.Appendf(nil, `{"seq":%d,"hash":%q}`, head.Seq, head.Hash))
}
