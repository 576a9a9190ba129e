package capabilities

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime/multipart"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

const (
	workers  = 32
	attempts = 3
)

// Run performs admitted calls until ctx ends. A call that a crash or a stop
// interrupts is made again, with the same idempotency key.
func (s *Service) Run(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	var mu sync.Mutex
	running := map[string]bool{}
	s.DB.Loop(ctx, topicJobs, 2*time.Second, func() {
		mu.Lock()
		defer mu.Unlock() // It also keeps a job from finishing unseen between the read and the start.
		ids, _ := state.Read(ctx, s.DB, func(tx *state.Tx) ([]string, error) { return jobs.Keys(tx, state.All(), 8*workers), nil })
		for _, id := range ids {
			if len(running) < workers && !running[id] && s.Leases.Take(ctx, state.Key("job", id)) {
				running[id] = true
				group.Go(func() {
					if err := s.perform(ctx, id); err != nil && ctx.Err() == nil {
						s.Log.Warn("cannot finish an invocation; will try again", "error", err)
					}
					mu.Lock()
					defer mu.Unlock()
					delete(running, id)
					s.DB.Wake(topicJobs)
				})
			}
		}
	})
}

// An outcome is what a service made of a call.
type outcome struct {
	aps.Result
	tokens  int64
	failure string
}

func (s *Service) perform(ctx context.Context, id string) error {
	j, err := state.Read(ctx, s.DB, func(tx *state.Tx) (job, error) {
		j, _ := jobs.Get(tx, id)
		return j, nil
	})
	if err != nil || j.ID == "" {
		return err
	}
	start := time.Now()
	out, again := s.call(ctx, j)
	for attempt := 1; again && attempt < attempts && ctx.Err() == nil; attempt++ {
		time.Sleep(time.Duration(attempt) * 100 * time.Millisecond)
		out, again = s.call(ctx, j)
	}
	// The receipt is by the DID that issued the token, and dated when its use was allowed.
	r, used := placeOf(j.ID, j.Invocation, j.Admitted), aps.Spent{Invocations: 1, Tokens: out.tokens}
	r.Agent, r.Client, r.OutputHash, r.Failure = j.Invocation.Chain.Root().Issuer, j.Caller, aps.Digest(out.Output), out.failure
	if r.Usage = (aps.Usage{Tokens: out.tokens, DurationMS: time.Since(start).Milliseconds()}); out.failure == "" {
		r.Usage.Cost, used.Cost = j.Service.Price, j.Reserved.Cost
	}
	if out.Receipt, err = aps.Sign(r, s.Self.Get().SigningAs(r.Agent)); err != nil {
		return err
	}
	finish := func(tx *state.Tx) error {
		if !jobs.Has(tx, id) {
			return nil
		}
		jobs.Delete(tx, id)
		jobCounts.Add(tx, j.PeerID, -1)
		count(tx, j.Invocation.Chain, aps.Spent{Tokens: used.Tokens - j.Reserved.Tokens, Cost: used.Cost.Sub(j.Reserved.Cost)})
		workflows.Keep(tx, j.PeerID, out.Receipt, j.Invocation.Chain)
		m := outbox.New(tx, aps.TypeResult, out.Result)
		m.Thread = j.Thread
		outbox.Reply(tx, j.PeerID, m)
		events.Append(tx, "invocation.performed", r.ID, events.Data{"peer": j.Caller, "capability": r.Action, "failure": r.Failure})
		return nil
	}
	// While the store is away the result is kept here, so the service is not called again.
	for err = s.DB.Update(ctx, finish); errors.Is(err, storage.ErrUnavailable) && ctx.Err() == nil; err = s.DB.Update(ctx, finish) {
		time.Sleep(time.Second)
	}
	return err
}

// call makes one request of the service, and reports whether another might do better.
func (s *Service) call(ctx context.Context, j job) (out outcome, again bool) {
	body, contentType, err := bodyOf(j.Invocation)
	var request *http.Request
	if err == nil {
		request, err = http.NewRequestWithContext(ctx, http.MethodPost, j.Service.URL, bytes.NewReader(body))
	}
	var response *http.Response
	if err == nil {
		request.Header = http.Header{
			"Content-Type": {contentType}, "Idempotency-Key": {j.ID}, "Aps-Capability": {string(j.Invocation.Capability)},
			"Aps-Caller": {j.Caller}, "Aps-Workflow": {j.Invocation.Workflow},
		}
		if j.Reserved.Tokens > 0 {
			request.Header.Set("Aps-Max-Tokens", strconv.FormatInt(j.Reserved.Tokens, 10))
		}
		response, err = s.Local.Do(request)
	}
	if err != nil {
		s.Log.Warn("cannot reach a capability's service", "capability", j.Service.Capability, "error", errors.Unwrap(err))
		return outcome{failure: "the service did not answer"}, true
	}
	defer response.Body.Close()
	reported, _ := strconv.ParseUint(response.Header.Get("Aps-Tokens-Consumed"), 10, 40)
	out.tokens, out.ContentType = int64(reported), response.Header.Get("Content-Type")
	if out.Output, err = textfile.ReadAll(response.Body, maxPayload); err != nil {
		out.failure = fmt.Sprintf("the service's answer is cut short, or larger than the limit of %d bytes", maxPayload)
	} else if response.StatusCode/100 != 2 {
		out.failure = fmt.Sprintf("the service answered %d", response.StatusCode)
	}
	return out, response.StatusCode >= http.StatusInternalServerError
}

// bodyOf returns a call's one input as it is, and a fan-in's as a form with a
// file for each parent.
func bodyOf(v aps.Invocation) (body []byte, contentType string, err error) {
	if len(v.Inputs) == 1 {
		return v.Inputs[0], cmp.Or(v.ContentType, "application/octet-stream"), nil
	}
	var buffer bytes.Buffer
	form := multipart.NewWriter(&buffer)
	for i, input := range v.Inputs {
		part, err := form.CreateFormFile("input", strconv.Itoa(i+1))
		if err == nil {
			_, err = part.Write(input)
		}
		if err != nil {
			return nil, "", err
		}
	}
	err = form.Close()
	return buffer.Bytes(), form.FormDataContentType(), err
}
