package courier

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/exchange/hold"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/web"
	"github.com/peeragent/agentd/protocols/aps"
)

// A finding is what one step of a check came to. One that failed has advice.
type finding struct{ step, detail, advice string }

func passed(step, format string, args ...any) finding {
	return finding{step: step, detail: fmt.Sprintf(format, args...)}
}

func failed(step string, cause any, advice string, args ...any) finding {
	return finding{step, fmt.Sprint(cause), fmt.Sprintf(advice, args...)}
}

// A walk is a check under way.
type walk struct {
	*Courier
	peer   peers.Peer
	report api.PeerCheck
}

// note adds findings up to the first that failed, and reports whether all passed.
func (w *walk) note(findings ...finding) bool {
	for _, f := range findings {
		w.report.Steps = append(w.report.Steps, api.CheckStep{Step: f.step, OK: f.advice == "", Detail: wire.Clip(f.detail)})
		if f.advice != "" {
			w.report.Failed, w.report.Advice = f.step, f.advice
			return false
		}
	}
	return true
}

// Check walks the way to a peer as a message would, and names the first step that fails.
func (c *Courier) Check(ctx context.Context, peerDID string) (api.PeerCheck, error) {
	if c.Hold.Held() {
		return api.PeerCheck{}, hold.ErrHeld
	}
	if c.Self.Get().Is(peerDID) {
		return api.PeerCheck{}, fault.Invalid("%s is this node's own DID; give the other party's", peerDID)
	}
	if !c.enter() {
		return api.PeerCheck{}, context.Canceled
	}
	defer c.tasks.Done()
	ctx, cancel := context.WithTimeout(ctx, 25*time.Second)
	defer cancel()
	w := &walk{Courier: c, peer: peers.Peer{DID: peerDID}}
	if err := w.reload(ctx); err != nil {
		return api.PeerCheck{}, err
	}
	w.report.Peer = w.peer.DID
	w.report.OK = w.note(w.identity(ctx)...) && w.reach(ctx) && w.note(w.trust(ctx)...)
	return w.report, nil
}

func (w *walk) reload(ctx context.Context) error {
	return w.DB.View(ctx, func(tx *state.Tx) error {
		w.peer = peers.Lookup(tx, w.peer.DID)
		return nil
	})
}

// identity resolves the peer's DID, and looks for the keys that messages need.
func (w *walk) identity(ctx context.Context) []finding {
	id := w.peer.DID
	doc, err := w.Resolver.Resolve(ctx, id)
	if refresher, ok := w.Resolver.(did.Refresher); ok {
		doc, err = refresher.Refresh(ctx, id)
	}
	switch {
	case web.TLSFailed(err):
		return []finding{failed("resolve", err, "%s", tlsAdvice(err, w.peer))}
	case errors.Is(err, did.ErrUnreachable):
		return []finding{failed("resolve", err, "its document cannot be fetched: check the domain, its certificate, "+
			"and network.proxy; or pin a copy with `agentd peer add %s --did-doc FILE`", id)}
	case err != nil:
		return []finding{failed("resolve", err, "check that the DID was copied whole; "+
			"if this node cannot resolve its method, pin its document with `agentd peer add DID --did-doc FILE`")}
	}
	resolved := passed("resolve", "its document is known")
	const askThem = "ask its operator to add one to the DID document"
	switch {
	case len(doc.Authentication) == 0 && (!w.peer.Plain || len(doc.KeyAgreement) == 0):
		return []finding{resolved, failed("keys", "its document has no authentication key that this node can use", askThem)}
	case len(doc.KeyAgreement) == 0 && !w.peer.Unencrypted():
		return []finding{resolved, failed("keys", "its document has no keyAgreement key, so nothing can be encrypted to it",
			askThem+", or send unencrypted with `agentd peer add %s --plain --dialect signed`", id)}
	}
	return []finding{resolved, passed("keys", "%d to verify, %d to encrypt to", len(doc.Authentication), len(doc.KeyAgreement))}
}

// trust asks the peer for its present terms, and compares both sides' with what a payment needs.
func (w *walk) trust(ctx context.Context) (findings []finding) {
	err := w.reload(ctx)
	if err == nil {
		err = w.Inbox.Trust.Confirm(ctx, w.peer, aps.Admin)
	}
	if err == nil {
		err = w.DB.View(ctx, func(tx *state.Tx) error {
			w.peer = peers.Lookup(tx, w.peer.DID)
			findings = []finding{w.ourTrust(tx), w.theirTrust()}
			return nil
		})
	}
	if err != nil {
		return []finding{failed("our trust", err, "try again")}
	}
	return findings
}

func (w *walk) ourTrust(tx *state.Tx) finding {
	const step = "our trust"
	if stop := trust.Stopped(tx, w.peer); stop != nil {
		return failed(step, "this node has stopped the peer, because "+stop.Reason, "see `agentd peer line %s`", w.peer.DID)
	}
	if block := trust.Blocked(tx, w.peer); block != nil {
		return failed(step, "the peer is blocked here: "+block.Reason, "run `agentd peer unblock %s`", w.peer.DID)
	}
	if w.peer.Plain {
		return passed(step, "a plain peer may do what its connections allow")
	}
	grants := w.Inbox.Trust.Explain(tx, w.peer).Grants
	if !slices.Contains(grants, aps.Transact) {
		return failed(step, fmt.Sprintf("this node allows it %v, and no payments", grants),
			"once you are sure who it is, run `agentd peer trust %s --for transact`", w.peer.DID)
	}
	return passed(step, "this node allows it %v", grants)
}

func (w *walk) theirTrust() finding {
	const step = "their trust"
	switch theirs := w.peer.Theirs; {
	case w.peer.Plain:
		return passed(step, "a plain peer does not say")
	case theirs.Sequence == 0:
		return failed(step, "it has not said what it allows", "try again, and see `agentd outbox list`")
	case !theirs.Grants(aps.Transact):
		return failed(step, fmt.Sprintf("it allows this node %v, and no payments", theirs.Operations),
			"ask its operator to run `agentd peer trust %s --for transact`", w.Self.DID())
	default:
		return passed(step, "it allows this node %v", theirs.Operations)
	}
}
