package threads

import (
	"cmp"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
)

// TimerReconcile tells package reconcile that a peer's message shows a need for it.
const TimerReconcile timers.Kind = "reconcile"

// Holds are the peers about which this node may have forgotten something. It
// decides nothing for them by itself. Package reconcile lifts a hold.
const Holds state.Table[Hold] = "holds" // peer id

// A Hold is why nothing is decided for a peer.
type Hold struct {
	// Backup is the time of the backup that the node was restored from, if that is the cause.
	Backup time.Time `json:"backup,omitzero"`
	// Unlisted is set if the peer is not in that backup.
	Unlisted bool `json:"unlisted,omitzero"`
	// Stuck is set if reconciling failed, so that only the operator can lift the hold.
	Stuck bool `json:"stuck,omitzero"`
}

// restored is the last restore, with the peers that it has put on hold.
const (
	restored state.Table[time.Time] = "restored"
	covered  state.Index            = "restored_peers" // peer id
	// whole lists the peers from which the node has since learned back all that it lost.
	whole state.Index = "restored_whole" // peer id
	// accepted lists the peers whose records the operator has since accepted as they stand.
	accepted state.Index = "restored_accepted" // peer id
)

const (
	restoredKey = "backup"
	earliestKey = "earliest"
	atKey       = "at"
)

// EarliestBackup returns the time of the oldest backup that this state was ever
// restored from, or zero. Whatever the node has lost happened after that.
func EarliestBackup(tx *state.Tx) time.Time {
	earliest, _ := restored.Get(tx, earliestKey)
	return earliest
}

// HoldAll puts every known peer on hold after a restore, and returns their ids.
func HoldAll(tx *state.Tx, backup time.Time) []string {
	restored.Put(tx, restoredKey, backup)
	if !restored.Has(tx, earliestKey) {
		restored.Put(tx, earliestKey, backup)
	}
	restored.Put(tx, atKey, tx.Now)
	covered.Clear(tx, state.All())
	whole.Clear(tx, state.All())
	accepted.Clear(tx, state.All())
	known := peers.Known(tx)
	for _, peerID := range known {
		hold := Hold{Backup: backup}
		if earlier, ok := Holds.Get(tx, peerID); ok && earlier.Backup.Before(backup) {
			hold.Backup = earlier.Backup // The backup itself was of a node that had not reconciled.
		}
		Holds.Put(tx, peerID, hold)
		covered.Add(tx, peerID)
	}
	return known
}

// A Loss is a time of which a node may have forgotten what passed with a peer.
type Loss struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
}

// Overlaps reports whether two nodes may have forgotten the same thing, if their clocks differ by skew at most.
// A loss has no beginning if the node lost everything, and no end only if there was none.
func (l Loss) Overlaps(other Loss, skew time.Duration) bool {
	if l.Until.IsZero() || other.Until.IsZero() {
		return false
	}
	return l.From.Before(other.Until.Add(skew)) && other.From.Before(l.Until.Add(skew))
}

// Lost returns what the last restore lost of a peer, whether or not the backup knew
// it. Only a reconciliation with no gap ends that: an operator's acceptance does not.
func Lost(tx *state.Tx, peerID string) (Loss, bool) {
	backup, ok := restored.Get(tx, restoredKey)
	if !ok || whole.Has(tx, peerID) {
		return Loss{}, false
	}
	hold, _ := Holds.Get(tx, peerID)
	at, _ := restored.Get(tx, atKey)
	return Loss{From: cmp.Or(hold.Backup, backup), Until: at}, true
}

// Regained records that nothing of a peer is lost any more.
func Regained(tx *state.Tx, peerID string) {
	if _, lost := Lost(tx, peerID); lost {
		whole.Add(tx, peerID)
	}
}

// Accept records that the operator takes a peer's records as they stand.
func Accept(tx *state.Tx, peerID string) {
	if InDoubt(tx, peerID) {
		accepted.Add(tx, peerID)
	}
}

// InDoubt reports whether something of a peer may be [Lost], and the operator has not accepted that.
func InDoubt(tx *state.Tx, peerID string) bool {
	_, lost := Lost(tx, peerID)
	return lost && !accepted.Has(tx, peerID)
}

// Unasked reports whether a restored node may have met a peer after the backup, and has yet to hold it for that.
func Unasked(tx *state.Tx, peer peers.Peer) bool {
	return restored.Has(tx, restoredKey) && !peer.Plain && !covered.Has(tx, peer.ID) && !Holds.Has(tx, peer.ID)
}

// Suspect holds a peer that is [Unasked], when something that the node may have forgotten
// of it is at stake. It does so once for each restore.
func Suspect(tx *state.Tx, peer peers.Peer) {
	if Unasked(tx, peer) {
		backup, _ := restored.Get(tx, restoredKey)
		Holds.Put(tx, peer.ID, Hold{Backup: backup, Unlisted: true})
		covered.Add(tx, peer.ID)
	}
}

// AnyAwaited reports whether any peer's answer may still bring something back.
func AnyAwaited(tx *state.Tx) bool {
	for _, hold := range state.Scan(tx, Holds, state.All()) {
		if !hold.Stuck {
			return true
		}
	}
	return false
}

// ReconciledTopic is notified when a reconciliation with a peer ends.
func ReconciledTopic(peerID string) string { return state.Key("reconciled", peerID) }

// Held reports whether the thread's peer is on hold.
func (t Thread) Held(tx *state.Tx) bool { return Holds.Has(tx, t.PeerID) }

// Stuck reports whether the thread's peer is on a hold that only the operator can lift.
func (t Thread) Stuck(tx *state.Tx) bool {
	hold, _ := Holds.Get(tx, t.PeerID)
	return hold.Stuck
}

// Reconciled fails while the peer's answer may still show that the thread was
// decided, or its limit spent. Where no answer can come, a person may go ahead.
func (t Thread) Reconciled(tx *state.Tx) error {
	if hold, ok := Holds.Get(tx, t.PeerID); ok && !hold.Stuck {
		return fault.Conflict("cannot approve until this node has reconciled its records with the peer's; "+
			"see `agentd peer reconcile %s`", peers.DIDOf(tx, t.PeerID))
	}
	return nil
}
