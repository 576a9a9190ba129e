package peers

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm/did"
)

// A peer's line is every DID that its record has had, or that one of those
// rotated to. It is a tree: two holders of one key can each rotate it.
//
//	K0 ─► K1 ─► K2    the record's Priors and DID
//	 └──► T           a rival, which makes the record contested
//	N                 named by the operator, so it descends from nothing

// The most links that rotations add to a line.
const (
	mostLinks          = 65
	mostStrangersLinks = 8
	mostProposed       = 8
)

// A Link is one DID of a line. It comes after the link that it is From.
type Link struct {
	DID  string `json:"did"`
	From string `json:"from,omitempty"`
	// Shown are the keys and the passport that the DID had when it rotated.
	Shown   []string `json:"shown,omitempty"`
	Revoked bool     `json:"revoked,omitzero"`
	// Dismissed is set once the operator has settled the line on another DID.
	Dismissed bool `json:"dismissed,omitzero"`
}

// IsWeb reports whether a DID is a did:web, whose domain outranks its keys.
func IsWeb(id string) bool { return strings.HasPrefix(id, "did:web:") }

func ownID(peerDID string) string { return state.Hash(did.Canonical(peerDID)) }

// Links returns a copy of the peer's line.
func (p *Peer) Links() []Link {
	if p.Line != nil {
		return slices.Clone(p.Line)
	}
	var links []Link
	from := ""
	for _, id := range slices.Concat(p.Priors, []string{p.DID}) {
		links = append(links, Link{DID: id, From: from})
		from = id
	}
	return links
}

// IndexOf returns the place of a DID in a line, or -1.
func IndexOf(links []Link, id string) int {
	return slices.IndexFunc(links, func(l Link) bool { return did.Same(l.DID, id) })
}

// Dismissed reports whether the operator has settled that id does not speak for the peer.
func (p *Peer) Dismissed(id string) bool {
	i := IndexOf(p.Line, id)
	return i >= 0 && p.Line[i].Dismissed
}

// Doubted reports whether whoever answers at the peer's DID may be a thief.
func (p *Peer) Doubted() bool {
	i := IndexOf(p.Line, p.DID)
	return p.Contested || (i >= 0 && p.Line[i].Revoked)
}

// Unheard reports whether a rotation from prior to next concerns a record, and
// is news to it. Two peers that the operator knows are never merged.
func Unheard(tx *state.Tx, prior, next string) (Peer, bool) {
	peer, ok := Find(tx, prior)
	other, taken := Find(tx, next)
	apart := taken && (other.ID == peer.ID || other.Stranger == "")
	return peer, ok && !apart
}

// Rotate records that prior, which has the given keys, named next as its
// successor. The record moves if prior is its present DID. If prior had named
// another before, its key is in two hands, and the record is contested.
func Rotate(tx *state.Tx, prior, next string, keys []string) {
	peer, news := Unheard(tx, prior, next)
	links := peer.Links()
	from := IndexOf(links, prior)
	if !news || from < 0 {
		return
	}
	present := did.Same(peer.DID, prior)
	if !present && !links[from].Dismissed {
		contest(tx, peer, prior, next)
	}
	if len(links) >= mostLinks || (peer.Stranger != "" && len(links) >= mostStrangersLinks) {
		return
	}
	link := Link{DID: next, From: links[from].DID, Dismissed: links[from].Dismissed}
	if other, taken := Find(tx, next); taken {
		link.Revoked = slices.ContainsFunc(other.Line, func(l Link) bool { return l.Revoked })
		evict(tx, other)
	}
	if present && peer.Passport != "" {
		keys = slices.Concat(keys, []string{peer.Passport})
	}
	links[from].Shown = slices.Compact(slices.Sorted(slices.Values(slices.Concat(links[from].Shown, keys))))
	moved.Put(tx, ownID(next), peer.ID)
	links = append(links, link)
	Change(tx, peer.ID, func(p *Peer) {
		p.Line = links
		if present {
			p.DID, p.Priors = next, append(p.Priors, p.DID)
			p.Sessions, p.Proposed = nil, nil
		}
	})
	if present && peer.Stranger == "" {
		events.Append(tx, "peer.rotated", next, events.Data{"prior": prior})
	}
}

func contest(tx *state.Tx, peer Peer, prior, rival string) {
	if peer.Contested {
		return
	}
	Change(tx, peer.ID, func(p *Peer) { p.Contested, p.Sessions = true, nil })
	if peer.Stranger == "" {
		events.Append(tx, "peer.contested", peer.DID, events.Data{"prior": prior, "rival": rival})
	}
}

// A Move is a rotation that awaits confirmation, and the keys that may have signed it.
type Move struct {
	DID  string   `json:"did"`
	Keys []string `json:"keys"`
}

// MayPropose reports whether [Propose] would record a DID.
func (p *Peer) MayPropose(next string) bool {
	heard := slices.ContainsFunc(p.Proposed, func(m Move) bool { return did.Same(m.DID, next) })
	return p.Stranger == "" && len(p.Proposed) < mostProposed && !heard
}

// Propose notes, for the operator, a move that a did:web's document does not confirm.
func Propose(tx *state.Tx, prior string, next Move) {
	if peer, ok := Find(tx, prior); ok && did.Same(peer.DID, prior) && peer.MayPropose(next.DID) {
		Change(tx, peer.ID, func(p *Peer) { p.Proposed = append(p.Proposed, next) })
		events.Append(tx, "peer.move_proposed", peer.DID, events.Data{"prior": prior, "next": next.DID})
	}
}

// Settle makes owner the peer's DID, and dismisses every other of links. What
// a rival may have told this node is dropped. If owner has a record of its
// own, that record ends, and what its handshake showed is kept.
func Settle(tx *state.Tx, peer Peer, links []Link, owner string) {
	var shown Peer
	if other, ok := Find(tx, owner); ok && other.ID != peer.ID {
		shown = other
		if other.Stranger != "" {
			leaveQueue(tx, other)
		}
		forget(tx, other)
		if peer.Label == "" && other.Label != "" {
			putLabel(tx, peer, other.Label)
		}
	} else if did.Same(owner, peer.DID) {
		shown = peer
	}
	if IndexOf(links, owner) < 0 {
		links = append(links, Link{DID: owner})
	}
	for i := range links {
		links[i].Dismissed = !did.Same(links[i].DID, owner)
	}
	moved.Put(tx, ownID(owner), peer.ID)
	Change(tx, peer.ID, func(p *Peer) {
		p.Priors = slices.DeleteFunc(append(p.Priors, p.DID), func(id string) bool { return did.Same(id, owner) })
		p.DID, p.Line = links[IndexOf(links, owner)].DID, links
		p.Contested, p.Proposed = false, nil
		p.Sessions, p.Passport, p.Key = shown.Sessions, shown.Passport, shown.Key
		p.Endpoints, p.Theirs = shown.Endpoints, shown.Theirs
		p.LastSession = cmp.Or(shown.LastSession, p.LastSession)
		p.Plain = p.Plain && p.LastSession == ""
		p.Failures, p.RecentFailures, p.Cooldown = 0, nil, time.Time{}
	})
}

// KeysOf lists the keys by which a document's DID proves itself, as a revocation list names them.
func KeysOf(doc *did.Document) (keys []string) {
	const most = 16
	for _, key := range slices.Concat(doc.Authentication, doc.KeyAgreement) {
		keys = append(keys, key.Public.Multibase())
	}
	return keys[:min(len(keys), most)]
}
