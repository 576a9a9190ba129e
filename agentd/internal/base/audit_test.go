package base_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/packed"
	"github.com/peeragent/agentd/internal/strictjson"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/storage"
)

func TestAuditFindsEveryKindOfTampering(t *testing.T) {
	key := func(seq int) string { return fmt.Sprintf("%016x", seq) }
	get := func(tx storage.Tx, seq int) []byte {
		return bytes.Clone(Must(packed.Open(Must(tx.Get("events", key(seq))))))
	}
	// rechain rewrites the last event as someone who can write the store would.
	rechain := func(tx storage.Tx) error {
		var last api.Event
		OK(t, json.Unmarshal(get(tx, 3), &last))
		last.Actor, last.Hash = "nobody", ""
		last.Hash = fmt.Sprintf("%x", sha256.Sum256(Must(strictjson.Marshal(&last))))
		return errors.Join(tx.Put("events", key(3), Must(json.Marshal(last))), tx.Put("event_head", "head", Must(json.Marshal(world.Object{"seq": 3, "hash": last.Hash}))))
	}
	for problem, tamper := range map[string]func(storage.Tx) error{
		"event 2 was changed": func(tx storage.Tx) error {
			return tx.Put("events", key(2), bytes.Replace(get(tx, 2), []byte("USD"), []byte("GBP"), 1))
		},
		"event 2 is missing": func(tx storage.Tx) error { return tx.Delete("events", key(2)) },
		"event 1 is missing or out of place": func(tx storage.Tx) error {
			first, second := get(tx, 1), get(tx, 2)
			return errors.Join(tx.Put("events", key(1), second), tx.Put("events", key(2), first))
		},
		"ends at event 2":                   func(tx storage.Tx) error { return tx.Delete("events", key(3)) },
		"was rewritten after it was signed": rechain,
		"rewritten after":                   func(tx storage.Tx) error { return errors.Join(rechain(tx), tx.Delete("checkpoints", key(3))) },
	} {
		t.Run(problem, func(t *testing.T) {
			n := world.New(t).NewNode("A")
			for range 3 {
				Must(n.SetRate(t.Context(), api.Rate{Asset: "EUR", Currency: "USD", Price: "1"}))
			}
			kept := Must(n.Checkpoint(t.Context()))
			Equal(t, Must(n.VerifyAudit(t.Context(), kept)), api.Audit{Valid: true, Events: 3, Checkpoints: 2, Hash: kept.Hash})
			forged := kept
			forged.Time = forged.Time.Add(time.Second)
			Contains(t, Must(n.VerifyAudit(t.Context(), forged)).Problem, "not signed by this node")
			n.Stop()
			world.Edit(t, n, tamper)
			n.Start()
			Contains(t, Must(n.VerifyAudit(t.Context(), kept)).Problem, problem)
		})
	}
}
