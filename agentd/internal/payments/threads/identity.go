package threads

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

// identityByAge lists the threads that hold identity data, by when they last took some.
const identityByAge state.Table[Ref] = "identity_by_age" // time|id

// Confidential implements [state.Confidential].
func (k keptProof) Confidential([]byte) bool { return k.identity }

// Confidential implements [state.Confidential].
func (s sentMessage) Confidential([]byte) bool { return s.identity }

// Confidential implements [state.Confidential].
func (heard) Confidential(encoded []byte) bool { return tap.CarriesIdentity(encoded) }

// carriesIdentity applies [tap.CarriesIdentity] to a message, or to a record that holds one.
func carriesIdentity(value any) bool {
	encoded, err := strictjson.Marshal(value)
	return err != nil || tap.CarriesIdentity(encoded)
}

// An IdentityKeeper is a [Record] that keeps identity data of its own, as a transaction does.
type IdentityKeeper interface {
	// Undisclosed is told that a message never reached a peer. It reports whether that was a presentation.
	Undisclosed(peerID, messageID string) bool
	// EraseIdentity drops the data, whose retention period has ended.
	EraseIdentity(tx *state.Tx)
}

// MayAttach fails if terms ask to attach identity data that neither the peer's
// settings nor the caller's scopes allow to be disclosed.
func MayAttach(ctx context.Context, peer peers.Peer, terms ...api.TransactionTerms) error {
	asked := slices.ContainsFunc(terms, func(t api.TransactionTerms) bool { return t.AttachIdentity })
	if !asked || peer.SharesIdentity() {
		return nil
	}
	return access.Require(ctx, access.Identity)
}

func ageKey(at time.Time, id string) string {
	return state.Key(fmt.Sprintf("%016x", max(0, at.UnixMilli())), id)
}

// HoldIdentity starts the retention period of the thread's identity data anew.
func (t Thread) HoldIdentity(tx *state.Tx) {
	t.IdentityTaken = tx.Now
	identityByAge.Put(tx, ageKey(tx.Now, t.ID), Ref{t.Kind, t.ID})
}

// EraseIdentity drops the identity data of the threads that last took any before a
// time, with the messages that hold it.
func (r *Router) EraseIdentity(ctx context.Context, before time.Time) error {
	const batch = 100
	end := ageKey(before, "")
	for {
		keys, err := state.Read(ctx, r.Inbox.DB, func(tx *state.Tx) ([]string, error) {
			return slices.DeleteFunc(identityByAge.Keys(tx, state.All(), batch), func(key string) bool { return key >= end }), nil
		})
		if err != nil || len(keys) == 0 {
			return err
		}
		err = r.Inbox.DB.Update(ctx, func(tx *state.Tx) error {
			for _, key := range keys {
				if ref, listed := identityByAge.Get(tx, key); listed {
					identityByAge.Delete(tx, key)
					r.eraseIdentity(tx, ref, key)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
}

func (r *Router) eraseIdentity(tx *state.Tx, ref Ref, key string) {
	record, ok := r.keepers[ref.Kind].Load(tx, ref.ID)
	if !ok || ageKey(record.Common().IdentityTaken, ref.ID) != key {
		return // It has taken more since.
	}
	t := record.Common()
	dropIdentity(tx, evidence, t.ID, func(k keptProof) any { return k.whole(tx) })
	dropIdentity(tx, sent, t.ID, func(s sentMessage) any { return s })
	t.EraseSealedParties()
	t.IdentityTaken, t.Transcribed = time.Time{}, false
	if keeper, ok := record.(IdentityKeeper); ok {
		keeper.EraseIdentity(tx)
	}
	events.Append(tx, "identity.erased", t.ID, nil)
	record.Save(tx)
}

func dropIdentity[T any](tx *state.Tx, table state.Table[T], id string, content func(T) any) {
	for _, key := range table.Keys(tx, state.Prefix(id), -1) {
		if kept, _ := table.Get(tx, key); carriesIdentity(content(kept)) {
			table.Delete(tx, key)
		}
	}
}

// undisclosed flags a presentation that did not reach a peer, and reports whether the
// message was one. The refusal's words are left out, since they may quote it.
func undisclosed(tx *state.Tx, record Record, from peers.Peer, messageID string, refusal *wire.Refusal) bool {
	keeper, ok := record.(IdentityKeeper)
	if !ok || !keeper.Undisclosed(from.ID, messageID) {
		return false
	}
	flag := fmt.Sprintf("an agent refused this node's presentation, with the code %.64q", refusal.Code)
	if refusal.Code == wire.CodeUnencrypted {
		flag = "this node's presentation was not sent, since messages to the agent are not encrypted"
	}
	t := record.Common()
	t.Flag(tx, flag)
	t.Note(tx, stepRefused, messageID)
	record.Save(tx)
	return true
}
