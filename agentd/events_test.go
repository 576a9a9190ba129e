package agentd_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/strictjson"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

func TestWebhooksAreDurableOrderedAndSigned(t *testing.T) {
	w := newWorld(t)
	n := w.node("A")
	var mu sync.Mutex
	var verifier *standardwebhooks.Webhook
	var prices, ids []string
	down := true
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		var delivery api.Delivery
		body := Must(io.ReadAll(r.Body))
		if err := errors.Join(verifier.Verify(body, r.Header), json.Unmarshal(body, &delivery)); err != nil {
			t.Error(err)
		}
		if ids = append(ids, r.Header.Get("Webhook-Id")); down {
			out.WriteHeader(http.StatusInternalServerError)
		} else {
			prices = append(prices, delivery.Data.Data["price"])
		}
	}))
	defer server.Close()
	locked := func(f func()) string {
		mu.Lock()
		defer mu.Unlock()
		f()
		return strings.Join(prices, "")
	}
	Contains(t, Err(n.AddWebhook(t.Context(), api.Webhook{URL: "http://example.com"})), "https")
	hook := Must(n.AddWebhook(t.Context(), api.Webhook{URL: server.URL, Types: []string{"rate."}}))
	locked(func() { verifier = Must(standardwebhooks.NewWebhook(hook.Secret)) })
	for _, price := range []tap.Amount{"1", "2", "3"} {
		Must(n.SetRate(t.Context(), api.Rate{Asset: "EUR", Currency: "USD", Price: price}))
		w.key(n, "unwanted"+string(price), "read")
	}
	status := func() api.Webhook { return Must(n.Webhooks(t.Context(), api.Paging{})).Items[0] }
	Eventually(t, "the endpoint answered 500", func() string { return status().Problem + status().Secret })

	n.Stop()
	locked(func() { down = false })
	w.Advance(30 * day)
	n.Start()
	Eventually(t, "123", func() string { return locked(func() {}) })
	Eventually(t, hook.Delivered+6, func() uint64 { return status().Delivered })
	Must(n.ReplayWebhook(t.Context(), hook.ID, hook.Delivered+3))
	Eventually(t, "12323", func() string { return locked(func() {}) })
	locked(func() { Equal(t, len(slices.Compact(slices.Sorted(slices.Values(ids)))), 3) })
	Must(n.RemoveWebhook(t.Context(), hook.ID))
}

func TestTheStreamResumesAndEndsWithItsKey(t *testing.T) {
	w := newWorld(t)
	n := w.node("A")
	reader, header := w.key(n, "reader", "read")
	happen := func() { Must(n.SetRate(t.Context(), api.Rate{Asset: "EUR", Currency: "USD", Price: "1"})) }
	happen()
	var seen []string
	for event, err := range reader.FollowEvents(t.Context(), 1, "rate") {
		if seen = append(seen, fmt.Sprint(event.Seq, err)); len(seen) == 1 {
			n.Stop()
			n.Config.AdminListen = strings.TrimPrefix(n.AdminURL, "http://")
			n.Start()
		}
		if len(seen) < 3 {
			happen()
			continue
		}
		if len(seen) == 3 {
			request := Must(http.NewRequest(http.MethodGet, n.AdminURL+"/v1/events/stream", nil))
			request.Header = http.Header{"Authorization": {header}, "Last-Event-Id": {"3"}}
			response := Must(oneShot.Do(request)) //nolint:bodyclose // It is closed below.
			first := make([]byte, 11)
			Must(io.ReadFull(response.Body, first))
			response.Body.Close()
			Equal(t, string(first), ":\n\n:\n\nid: 4")
			Must(n.RevokeAPIKey(t.Context(), "reader"))
			happen()
		}
	}
	Contains(t, seen, "[2 <nil> 3 <nil> 4 <nil> 0 send a valid key")
}

func TestAuditFindsEveryKindOfTampering(t *testing.T) {
	key := func(seq int) string { return fmt.Sprintf("%016x", seq) }
	get := func(tx storage.Tx, seq int) []byte { return bytes.Clone(Must(tx.Get("events", key(seq)))) }
	// rechain rewrites the last event as someone who can write the store would.
	rechain := func(tx storage.Tx) error {
		var last api.Event
		OK(t, json.Unmarshal(get(tx, 3), &last))
		last.Actor, last.Hash = "nobody", ""
		last.Hash = fmt.Sprintf("%x", sha256.Sum256(Must(strictjson.Marshal(&last))))
		return errors.Join(tx.Put("events", key(3), Must(json.Marshal(last))), tx.Put("event_head", "head", Must(json.Marshal(object{"seq": 3, "hash": last.Hash}))))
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
			n := newWorld(t).node("A")
			for range 3 {
				Must(n.SetRate(t.Context(), api.Rate{Asset: "EUR", Currency: "USD", Price: "1"}))
			}
			kept := Must(n.Checkpoint(t.Context()))
			Equal(t, Must(n.VerifyAudit(t.Context(), kept)), api.Audit{Valid: true, Events: 3, Checkpoints: 2, Hash: kept.Hash})
			forged := kept
			forged.Time = forged.Time.Add(time.Second)
			Contains(t, Must(n.VerifyAudit(t.Context(), forged)).Problem, "not signed by this node")
			n.Stop()
			edit(t, n, tamper)
			n.Start()
			Contains(t, Must(n.VerifyAudit(t.Context(), kept)).Problem, problem)
		})
	}
}
