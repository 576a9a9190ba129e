package outbox

import (
	"bytes"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

// IsFact reports whether a message states something that has happened, and that
// its recipient must learn however late. A fact never becomes a dead letter.
func IsFact(m *didcomm.Message) bool {
	kinds := []tap.Kind{tap.KindAuthorize, tap.KindReject, tap.KindCancel, tap.KindSettle, tap.KindRevert}
	return slices.Contains(kinds, tap.KindOf(m.Type)) || m.Type == aps.TypeTokenRevoked || subject(m) != ""
}

// The subjects of the facts that belong to no thread.
const (
	credentials = "credentials"
	notice      = "notice"
)

// subject returns what a fact outside any thread is about, or "" for any other message.
func subject(m *didcomm.Message) string {
	switch m.Type {
	case aps.TypeCredentials:
		return credentials
	case core.TypePing:
		var ping core.Ping
		if m.DecodeBody(&ping) == nil && ping.ResponseRequested != nil && !*ping.ResponseRequested {
			return notice
		}
	}
	return ""
}

// Fact reports whether the entry is kept until it arrives.
func (e Entry) Fact() bool {
	m, err := e.Decode()
	return err == nil && !e.Lapses && IsFact(m)
}

// Announce queues a notice: a ping that asks for nothing. Whatever carries it
// tells the peer this node's DID, and that the node can be reached.
func Announce(tx *state.Tx, peerID string) {
	Reply(tx, peerID, New(tx, core.TypePing, core.Ping{ResponseRequested: new(false)}))
}

// IsNotice reports whether m is a notice, as [Announce] queues.
func IsNotice(m *didcomm.Message) bool { return subject(m) == notice }

// HasFacts reports whether a fact waits for a peer.
func HasFacts(tx *state.Tx, peerID string) bool { return has(tx, peerID, Entry.Fact) }

// HasRequests reports whether a message that opens a thread waits for a peer.
func HasRequests(tx *state.Tx, peerID string) bool {
	return has(tx, peerID, func(e Entry) bool { return e.Paced })
}

func has(tx *state.Tx, peerID string, wanted func(Entry) bool) bool {
	for _, entry := range state.Scan(tx, table, state.Prefix(peerID)) {
		if wanted(entry) {
			return true
		}
	}
	return false
}

// supersede queues a fact outside any thread, in place of those that it makes needless.
// Each has a line of its own, so that one which cannot be taken holds up no other.
func (m Encoded) supersede(tx *state.Tx, peerID string) {
	family := state.Key(peerID, string(Replies), subject(m.message)+":")
	for _, key := range table.Keys(tx, storage.Range{Prefix: family}, -1) {
		entry, _ := table.Get(tx, key)
		if earlier, err := entry.Decode(); tx.Check(err) && covers(m.message, earlier) {
			table.Delete(tx, key)
		}
	}
	m.add(tx, family+state.Part(m.message.ID), Entry{})
}

// covers reports whether later says all that earlier does. Both have the same subject.
func covers(later, earlier *didcomm.Message) bool {
	if bytes.Equal(later.Body, earlier.Body) {
		return true
	}
	var now, before aps.Credentials
	if later.DecodeBody(&now) != nil || earlier.DecodeBody(&before) != nil {
		return false
	}
	for _, old := range before.RevocationLists {
		if !slices.ContainsFunc(now.RevocationLists, func(l aps.Signed[aps.RevocationList]) bool {
			return l.Claims.Issuer == old.Claims.Issuer && l.Claims.Sequence >= old.Claims.Sequence
		}) {
			return false
		}
	}
	for _, old := range before.Attestations {
		if !slices.ContainsFunc(now.Attestations, func(a aps.Signed[aps.Attestation]) bool {
			sameParties := a.Claims.Issuer == old.Claims.Issuer && a.Claims.Subject.ID == old.Claims.Subject.ID
			return sameParties && !a.Claims.Issued.Before(old.Claims.Issued)
		}) {
			return false
		}
	}
	return true
}

// replaceTwin puts a fact in the place of one in its line that says the same, if there is one.
func replaceTwin(tx *state.Tx, line string, m *didcomm.Message, entry Entry) bool {
	for _, key := range table.Keys(tx, state.Prefix(line), -1) {
		twin, _ := table.Get(tx, key)
		if !twin.says(m) {
			continue
		}
		entry.Queued = twin.Queued
		table.Delete(tx, key)
		table.Put(tx, strings.TrimSuffix(key, MessageID(key))+m.ID, entry)
		return true
	}
	return false
}

// says reports whether the entry's message has the type and the body of m.
func (e Entry) says(m *didcomm.Message) bool {
	own, err := e.Decode()
	return err == nil && own.Type == m.Type && bytes.Equal(own.Body, m.Body)
}
