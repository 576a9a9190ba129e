package peers

import (
	"cmp"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/names"
)

// labels leads from the operator's names to the records. No claim is ever in it.
const labels state.Table[string] = "peers_by_label" // hash of the name's key

const longestLabel = 100

func labelKey(label string) string { return state.Hash(names.Key(label)) }

// IsName reports whether text is to be read as a name. Every DID has a colon, and no name has.
func IsName(text string) bool { return text != "" && !strings.Contains(text, ":") }

// Resolve returns the peer that an operator means by a DID or by their own name for it.
func Resolve(tx *state.Tx, didOrName string) (Peer, error) {
	id := IDOf(tx, didOrName)
	if IsName(didOrName) {
		id, _ = labels.Get(tx, labelKey(didOrName))
	}
	peer, ok := Peek(tx, id)
	switch {
	case ok:
		return peer, nil
	case IsName(didOrName):
		return peer, fault.New(http.StatusNotFound, "not_found",
			"there is no peer %.200q: give its DID, or the name that you gave it; see `agentd peer list`", didOrName)
	}
	return peer, fault.NotFound("peer", didOrName, "peer list")
}

func checkLabel(label string) error {
	key := names.Key(label)
	unfit := func(r rune) bool {
		isJoiner := unicode.Is(unicode.Join_Control, r) // Persian and Indic spellings need those.
		return r == utf8.RuneError || (!unicode.IsGraphic(r) && !isJoiner)
	}
	switch {
	case utf8.RuneCountInString(label) > longestLabel:
		return fault.Invalid("a peer's name may have %d characters", longestLabel)
	case strings.ContainsAny(key, ":꞉∶ː։׃˸"):
		return fault.Invalid("a peer's name cannot have a colon, so that it is never taken for a DID")
	case strings.ContainsFunc(label, unfit):
		return fault.Invalid("the name %q has a control or invisible character", label)
	case names.Look(label) == "" || strings.HasPrefix(key, "-"):
		return fault.Invalid("a peer's name needs a letter or a digit, and cannot begin with a hyphen")
	}
	return nil
}

// SetLabel gives a peer the operator's name for it, or with "" takes that away.
func SetLabel(tx *state.Tx, id, label string) error {
	label = norm.NFC.String(strings.Join(strings.Fields(label), " "))
	peer, _ := Peek(tx, id)
	if label == peer.Label {
		return nil
	}
	if label != "" {
		if err := checkLabel(label); err != nil {
			return err
		}
		if err := checkDistinct(tx, peer, label); err != nil {
			return err
		}
	}
	putLabel(tx, peer, label)
	return nil
}

// checkDistinct refuses a name that a reader could take for the operator's name for another peer.
// Nor may a peer that nobody vouches for get an imitation of what an unnamed, vouched-for one calls itself.
func checkDistinct(tx *state.Tx, peer Peer, label string) error {
	if holder, taken := labels.Get(tx, labelKey(label)); taken && holder != peer.ID {
		return fault.Conflict("%q is already your name for %s; choose another", label, DIDOf(tx, holder))
	}
	look := state.LookKey(label)
	r := state.Prefix(look)
	for _, key := range state.PeerLooks.Keys(tx, r, -1) {
		other, _ := Peek(tx, key[len(r.Prefix):])
		imitatesClaim := other.Label == "" && other.Vouched() && names.Key(other.Name) != names.Key(label)
		switch {
		case other.ID == peer.ID, names.OtherForm(label, cmp.Or(other.Label, other.Name)):
		case state.LookKey(other.Label) == look:
			return fault.Conflict("%q looks like %q, which is already your name for %s; choose another", label, other.Label, other.DID)
		case imitatesClaim && !peer.Vouched():
			return fault.Conflict("%q looks like %q, the name that %s goes by; choose another", label, other.Name, other.DID)
		}
	}
	return nil
}

func putLabel(tx *state.Tx, peer Peer, label string) {
	dropLabel(tx, peer)
	if label != "" {
		labels.Put(tx, labelKey(label), peer.ID)
	}
	Change(tx, peer.ID, func(p *Peer) { p.Label = label })
	events.Append(tx, "peer.named", peer.DID, events.Data{"label": label, "prior": peer.Label})
}

func dropLabel(tx *state.Tx, peer Peer) {
	if peer.Label != "" {
		labels.Delete(tx, labelKey(peer.Label))
	}
}

// Vouched reports whether this node's latest assessment puts the peer above a stranger.
func (p *Peer) Vouched() bool { return p.Ours.Tier > 0 }

// imitable holds a peer's label and, if it is vouched for, its claim. A stranger
// can therefore add nothing to the index of looks.
type imitable [2]string

func (p *Peer) imitable() imitable {
	if p.Vouched() {
		return imitable{p.Label, p.Name}
	}
	return imitable{p.Label}
}

func relist(tx *state.Tx, id string, before, after imitable) {
	if before == after {
		return
	}
	for _, name := range before {
		state.PeerLooks.Delete(tx, state.Key(state.LookKey(name), id))
	}
	for _, name := range after {
		if look := state.LookKey(name); look != "" {
			state.PeerLooks.Add(tx, state.Key(look, id))
		}
	}
}

// Imitated returns the name of the other peer that a claim of this one's looks like, or "".
// A peer that the operator named so imitates nobody.
func (p *Peer) Imitated(tx *state.Tx, claim string) string {
	look := state.LookKey(claim)
	if look == "" {
		return ""
	}
	r := state.Prefix(look)
	for _, key := range state.PeerLooks.Keys(tx, r, -1) {
		id := key[len(r.Prefix):]
		if id == p.ID || look == state.LookKey(p.Label) {
			continue
		}
		other, _ := Peek(tx, id)
		for _, name := range other.imitable() {
			if state.LookKey(name) == look {
				return cmp.Or(other.Label, other.Name)
			}
		}
	}
	return ""
}
