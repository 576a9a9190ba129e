// Package events keeps the node's one log: numbered without gaps and chained
// by hash. It is the audit trail, the source of webhooks and the live feed.
package events

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Topic is notified when an event is appended.
const Topic = "events"

const log state.Table[api.Event] = "events"

const headKey = "head"

var heads = state.NewMemo[Head]("event_head")

// Data holds an event's details. It must hold no party's personal details
// and no text that a peer wrote, because the log is never erased.
type Data = map[string]string

// A Head is the number and hash of the last event.
type Head struct {
	Seq  uint64 `json:"seq"`
	Hash string `json:"hash"`
}

// Last returns the head of the log.
func Last(tx *state.Tx) Head {
	head, _ := heads.Peek(tx, headKey)
	return head
}

// Append records an event in the same commit as what it is about.
func Append(tx *state.Tx, eventType, subject string, data Data) {
	head := Last(tx)
	event := api.Event{Seq: head.Seq + 1, Time: tx.Now, Type: eventType, Subject: subject, Actor: tx.Actor, Data: data, Previous: head.Hash}
	tx.Check(strictjson.Lend(&event, func(unhashed []byte) error {
		event.Hash = hashOf(unhashed)
		// The hash is the last member, so the event need not be encoded again.
		state.PutEncoded(tx, log, key(event.Seq), slices.Concat(unhashed[:len(unhashed)-1], []byte(`,"hash":"`+event.Hash+`"}`)))
		return nil
	}))
	heads.Renew(tx, headKey, Head{event.Seq, event.Hash})
	tx.Notify(Topic)
	tx.Appended(event)
}

func key(seq uint64) string { return fmt.Sprintf("%016x", seq) }

func hash(event api.Event) (string, error) {
	event.Hash = ""
	unhashed, err := strictjson.Marshal(&event)
	return hashOf(unhashed), err
}

func hashOf(unhashed []byte) string {
	sum := sha256.Sum256(unhashed)
	return hex.EncodeToString(sum[:])
}

// LastTime returns the time of the last event, or zero if there is none.
func LastTime(tx *state.Tx) time.Time {
	event, _ := log.Get(tx, key(Last(tx).Seq))
	return event.Time
}
