package capabilities

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"golang.org/x/net/http/httpguts"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/work/workflows"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

const (
	// maxPayload bounds a call's inputs together, and its output. Encoded four
	// times over on the wire, that is still within the default envelope.
	maxPayload = 192 << 10
	// outputsKept is how long a call and its output are kept. Its receipt is kept for good.
	outputsKept = 30 * 24 * time.Hour
)

const calls state.Temporary[call] = "invocations"

// A call is this node's own invocation.
type call struct {
	api.Invocation
	PeerID string `json:"peer_id"`
	// Expected is what the receipt must say of the call's place in the workflow.
	Expected aps.Receipt `json:"expected"`
	Chain    aps.Chain   `json:"chain"`
}

func (c call) save(tx *state.Tx) {
	calls.Put(tx, c.ID, c, tx.Now.Add(outputsKept))
	events.Append(tx, "invocation."+c.State, c.ID, events.Data{"peer": c.Peer, "capability": string(c.Capability)})
	tx.Notify(state.Key("invocation", c.ID))
}

func checkInvocation(v aps.Invocation) error {
	size := 0
	for i, input := range v.Inputs {
		if size += len(input); i < len(v.Parents) && (v.Parents[i].Claims.OutputHash != aps.Digest(input) || v.Parents[i].Claims.Workflow != v.Workflow) {
			return fmt.Errorf("input %d is not the output of its parent in this workflow", i+1)
		}
	}
	switch {
	case len(v.Inputs) != max(1, len(v.Parents)) || len(v.Parents) > 16 || len(v.ContentType) > 128 || !httpguts.ValidHeaderFieldValue(v.ContentType):
		return errors.New("a call has one input, or one for each of up to 16 parents, and a plain content type")
	case size > maxPayload:
		return fmt.Errorf("the input is larger than the limit of %d bytes", maxPayload)
	case v.Workflow == "" || len(v.Workflow) > aps.MaxWorkflowID || strings.HasPrefix(v.Workflow, threads.WorkflowPrefix) || !httpguts.ValidHeaderFieldValue(v.Workflow):
		return errors.New("the workflow id is missing, malformed or a transaction's")
	}
	return nil
}

// placeOf returns the receipt of an invocation, as far as the invocation decides it.
func placeOf(id string, v aps.Invocation, at time.Time) aps.Receipt {
	var parents []aps.Receipt
	for _, parent := range v.Parents {
		parents = append(parents, parent.Claims)
	}
	r := aps.NewReceipt(id, v.Workflow, parents, aps.Digest(v.Inputs[0]), at)
	r.Action, r.Token = string(v.Capability), v.Chain.Leaf().ID
	return r
}

// Invoke queues a call of a peer's capability.
func (s *Service) Invoke(ctx context.Context, in api.InvocationRequest) (api.Invocation, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Invocation, error) {
		v, err := gather(tx, in)
		if err != nil {
			return api.Invocation{}, err
		}
		peer, _ := peers.Find(tx, in.Peer)
		if v.Chain, err = s.choose(tx, peer, in.Token, v); err != nil {
			return api.Invocation{}, err
		}
		if err := cmp.Or(s.Allows(tx, peer, aps.Invoke), workflows.Disputed(tx, v.Workflow, "")); err != nil {
			return api.Invocation{}, err
		}
		m := outbox.New(tx, aps.TypeInvoke, v)
		c := call{PeerID: peer.ID, Expected: placeOf(m.ID, v, tx.Now), Chain: v.Chain, Invocation: api.Invocation{
			ID: m.ID, Peer: peer.DID, Capability: v.Capability, Workflow: v.Workflow, State: api.InvocationPending,
		}}
		c.save(tx)
		workflows.Join(tx, v.Workflow, peer.ID)
		outbox.Open(tx, peer.ID, aps.Invoke, m)
		return c.Invocation, nil
	})
}

// gather makes an invocation from a request, with its parents' outputs as inputs.
func gather(tx *state.Tx, in api.InvocationRequest) (aps.Invocation, error) {
	v := aps.Invocation{Capability: in.Capability, Workflow: in.Workflow, ContentType: in.ContentType}
	for _, id := range in.Parents {
		parent, _ := calls.Get(tx, id)
		receipt, err := aps.Parse[aps.Receipt](parent.Receipt)
		if parent.State != api.InvocationDone || err != nil || len(in.Input) > 0 {
			return v, fault.Invalid("%.100q is not a finished invocation, or the call has an input besides its parents' outputs", id)
		}
		v.Parents, v.Inputs = append(v.Parents, receipt), append(v.Inputs, parent.Output)
		v.Workflow, v.ContentType = cmp.Or(v.Workflow, parent.Workflow), cmp.Or(v.ContentType, parent.ContentType)
	}
	if v.Workflow = cmp.Or(v.Workflow, "urn:aps:wf:"+uuid.NewString()); v.Parents == nil {
		v.Inputs = [][]byte{in.Input}
	}
	if err := checkInvocation(v); err != nil {
		return v, fault.Invalid("%v", err)
	}
	return v, nil
}

// choose returns the newest held token that serves, or why the newest for the capability does not.
func (s *Service) choose(tx *state.Tx, owner peers.Peer, wanted string, v aps.Invocation) (aps.Chain, error) {
	var obstacle error
	for id, chain := range state.ScanTemporary(tx, chains, storage.Range{Reverse: true}) {
		leaf := chain.Leaf()
		if (wanted == "" || wanted == id) && owner.Is(chain.Root().Issuer) && s.Self.Get().Is(leaf.Subject) && v.Capability.Covered(leaf.Capabilities) {
			err := cmp.Or(s.usable(tx, chain), chain.Permits(v.Capability, v.Workflow, tx.Now))
			if err == nil {
				return chain, nil
			}
			obstacle = cmp.Or(obstacle, err)
		}
	}
	return nil, cmp.Or(obstacle, aps.CapabilityDenied.Errorf(
		"this node holds no token for %s at that peer; its operator can run `agentd capability grant %s %[1]s`", v.Capability, s.Self.DID()))
}

// Invocation returns a call, waiting up to patience for it to end.
func (s *Service) Invocation(ctx context.Context, id string, patience time.Duration) (api.Invocation, error) {
	return state.Await(ctx, s.DB, state.Key("invocation", id), patience, func(tx *state.Tx) (api.Invocation, bool, error) {
		c, ok := calls.Get(tx, id)
		if !ok {
			return c.Invocation, true, fault.New(http.StatusNotFound, "not_found", "there is no invocation %.100q", id)
		}
		if c.State == api.InvocationPending {
			c.Reason = outbox.Delivery(tx, c.PeerID, aps.Invoke, id)
		}
		return c.Invocation, c.State != api.InvocationPending, nil
	})
}

func waiting(tx *state.Tx, from peers.Peer, id string) (call, bool) {
	c, ok := calls.Get(tx, id)
	return c, ok && c.PeerID == from.ID && c.State == api.InvocationPending
}

// Refused ends a call that its peer refused.
func (*Service) Refused(tx *state.Tx, from peers.Peer, thread, _ string, refusal *wire.Refusal) {
	if c, ok := waiting(tx, from, thread); ok {
		c.State, c.Reason = api.InvocationFailed, refusal.Error()
		c.save(tx)
	}
}

func (s *Service) prepareResult(i *inbox.Inbox) func(context.Context, *wire.Inbound) (inbox.Apply, error) {
	return func(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
		var result aps.Result
		if err := in.Message.DecodeBody(&result); err != nil {
			return nil, wire.Invalid(err)
		}
		falsity := trust.Verify(ctx, s.Resolver, result.Receipt)
		if errors.Is(falsity, did.ErrUnreachable) {
			return nil, falsity
		}
		return func(tx *state.Tx, from peers.Peer) error {
			c, ok := waiting(tx, from, in.Message.Thread)
			if !ok {
				return inbox.Charge(tx, from, "")
			}
			r, want := result.Receipt.Claims, c.Expected
			if err := i.Require(tx, from, aps.Invoke); err != nil {
				c.State, c.Reason = api.InvocationFailed, err.Error()
			} else if falsity != nil || !from.Is(r.Agent) || r.OutputHash != aps.Digest(result.Output) || r.Workflow != want.Workflow || r.Token != want.Token ||
				r.InputHash != want.InputHash || r.Action != want.Action || r.Sequence != want.Sequence || !slices.Equal(r.Parents(), want.Parents()) {
				c.State, c.Reason = api.InvocationFailed, "the peer's receipt is not of this call and its output"
			} else {
				c.State, c.Reason, c.Receipt = api.InvocationDone, wire.Clip(r.Failure), result.Receipt.JSON()
				if c.Output, c.ContentType = result.Output, wire.Clip(result.ContentType); r.Failure != "" {
					c.State = api.InvocationFailed
				}
				workflows.Keep(tx, from.ID, result.Receipt, c.Chain)
			}
			c.save(tx)
			return nil
		}, nil
	}
}
