package invitations

import (
	"cmp"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Book knows where this node's invitations stand. It implements
// [inbox.Invitations] and [threads.Invitations].
type Book struct{ Self *identity.Self }

func put(tx *state.Tx, r record) { table.Put(tx, r.ID, r, r.Expires.Add(keptFor)) }

// stateOf works out where an invitation stands.
func stateOf(tx *state.Tx, r record) api.InvitationState {
	if r.State != api.InvitationOpen {
		return r.State
	}
	if !tx.Now.Before(r.Expires) {
		return api.InvitationExpired
	}
	if thread, ok := threads.Offered(tx, r.Connection+r.Transaction); ok && thread.State == tap.Cancelled {
		return api.InvitationRevoked
	}
	return api.InvitationOpen
}

func (b Book) find(tx *state.Tx, id string) (record, error) {
	r, ok := table.Get(tx, id)
	if !ok {
		return r, fault.NotFound("invitation", id, "invite list")
	}
	if r.State = stateOf(tx, r); r.State == api.InvitationOpen && !b.Self.Get().Is(r.From) {
		r.State = api.InvitationRevoked // with the key that made it
	}
	return r, nil
}

// FullID returns the id that an operator means by a short one, or else text. Nothing
// that a peer sends goes through it, since the whole id is the invitation's secret.
func FullID(tx *state.Tx, text string) (string, error) {
	var ids []string
	for id := range table.Index().Scan(tx, state.All()) {
		if !state.Shortens(text, id) {
			continue
		}
		if _, unlapsed := table.Get(tx, id); unlapsed {
			ids = append(ids, id)
		}
	}
	return state.OneID("invitation", text, ids, func(id string) string {
		r, _ := table.Get(tx, id)
		return string(stateOf(tx, r))
	})
}

// Forget deletes the invitation of a connection whose personal details are erased.
func (Book) Forget(tx *state.Tx, id string) { table.Delete(tx, id) }

// Exists reports whether id is one of this node's invitations.
func (Book) Exists(tx *state.Tx, id string) bool {
	_, ok := table.Get(tx, id)
	return ok
}

// Thread returns the thread that the invitation with an id opens, or else the id itself.
func (Book) Thread(tx *state.Tx, id string) string {
	if r, ok := table.Get(tx, id); ok && r.Request != nil {
		return r.Request.ThreadID()
	}
	return id
}

// Open reports whether id is an invitation of this node's that can still be used.
func Open(tx *state.Tx, id string) bool {
	r, ok := table.Get(tx, id)
	return ok && stateOf(tx, r) == api.InvitationOpen
}

// Claimable reports whether knowing a thread's id is enough to claim its
// invitation. An answer need not name the invitation, since wallets do not.
func Claimable(tx *state.Tx, threadID string) bool {
	if threadID == "" {
		return false
	}
	thread, ok := threads.Offered(tx, threadID)
	if !ok {
		return false
	}
	r, ok := table.Get(tx, thread.Invitation)
	return ok && r.To == "" && stateOf(tx, r) == api.InvitationOpen
}

func closed(state api.InvitationState) string {
	if state == api.InvitationUsed {
		return "the invitation was already used"
	}
	return "the invitation is " + string(state)
}

// Claim spends an invitation's one use, or says why a peer cannot have it.
func (b Book) Claim(tx *state.Tx, t threads.Thread, from peers.Peer) string {
	r, err := b.find(tx, t.Invitation)
	switch {
	case err != nil:
		return closed(api.InvitationExpired)
	case r.State != api.InvitationOpen:
		return closed(r.State)
	case r.To != "" && !from.Is(r.To):
		return "the invitation is for someone else"
	case from.Plain && !r.Plain && r.To == "":
		return "the invitation is not for plain peers"
	}
	r.State = api.InvitationUsed
	put(tx, r)
	events.Append(tx, "invitation.used", t.ID, events.Data{"peer": from.DID})
	return ""
}

// Admits reports whether a message answers an invitation that lets its sender
// in as a plain peer. A late answer is let in too, but only to be told so.
func (b Book) Admits(tx *state.Tx, in *wire.Inbound) bool {
	m := in.Message
	id, bare := m.ParentThread, true
	if !b.Exists(tx, id) {
		id = m.Thread // Some wallets continue the invitation's thread.
	}
	var answered string
	if kind := tap.KindOf(m.Type); kind == tap.KindTransfer {
		answered = cmp.Or(m.Thread, m.ParentThread) // A wallet may answer a Payment so.
	} else if slices.Contains(tap.ReplyKinds(), kind) {
		answered = b.Thread(tx, m.Thread)
	}
	if thread, ok := threads.Offered(tx, answered); ok && answered != "" {
		id, bare = thread.Invitation, false
	}
	r, err := b.find(tx, id)
	return err == nil && r.Plain && (r.To == "" || did.Same(r.To, m.From)) &&
		(!bare || (r.Request == nil && r.State == api.InvitationOpen))
}
