package operator_test

import (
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

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestWebhooksAreDurableOrderedAndSigned(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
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
		w.Key(n, "unwanted"+string(price), "read")
	}
	status := func() api.Webhook { return Must(n.Webhooks(t.Context(), api.Paging{})).Items[0] }
	Eventually(t, "the endpoint answered 500", func() string { return status().Problem + status().Secret })

	n.Stop()
	locked(func() { down = false })
	w.Advance(30 * world.Day)
	n.Start()
	Eventually(t, "123", func() string { return locked(func() {}) })
	Eventually(t, hook.Delivered+6, func() uint64 { return status().Delivered })
	Must(n.ReplayWebhook(t.Context(), hook.ID, hook.Delivered+3))
	Eventually(t, "12323", func() string { return locked(func() {}) })
	locked(func() { Equal(t, len(slices.Compact(slices.Sorted(slices.Values(ids)))), 3) })
	Must(n.RemoveWebhook(t.Context(), hook.ID))
}

func TestTheStreamResumesAndEndsWithItsKey(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	reader, header := w.Key(n, "reader", "read")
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
			response := Must(world.OneShot.Do(request)) //nolint:bodyclose // It is closed below.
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
