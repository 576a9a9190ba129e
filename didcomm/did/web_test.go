package did_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestWebAddresses(t *testing.T) {
	for base, want := range map[string][2]string{
		"https://a.example":          {"did:web:a.example", "https://a.example/.well-known/did.json"},
		"https://a.example:8443/x/y": {"did:web:a.example%3A8443:x:y", "https://a.example:8443/x/y/did.json"},
	} {
		id := did.NewWeb(Must(url.Parse(base)))
		Equal(t, [2]string{id, Must(did.WebURL(id)).String()}, want)
	}
}

func TestWebIsFetchedSparingly(t *testing.T) {
	var fetches atomic.Int32
	var down atomic.Bool
	var id string
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		switch {
		case down.Load():
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == "/large/did.json":
			fmt.Fprint(w, strings.Repeat(" ", 256<<10+1))
		default:
			fmt.Fprintf(w, `{"id":%q}`, id)
		}
	}))
	defer server.Close()
	id = did.NewWeb(Must(url.Parse(server.URL)))
	now, ctx := time.Unix(1e9, 0), t.Context()
	cache := did.NewCache(did.Options{HTTP: server.Client(), Now: func() time.Time { return now }})

	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() { Must(cache.Resolve(ctx, id)) })
	}
	wg.Wait()
	Equal(t, fetches.Load(), 1)
	for range 3 {
		Must(cache.Refresh(ctx, id))
	}
	Equal(t, fetches.Load(), 2)

	_, err := cache.Resolve(ctx, id+":other")
	Equal(t, errors.Is(err, did.ErrInvalid), true)
	_, err = cache.Resolve(ctx, id+":large")
	Equal(t, strings.Contains(err.Error(), "262144"), true)

	down.Store(true)
	now = now.Add(59 * time.Minute)
	Must(cache.Refresh(ctx, id))
	now = now.Add(2 * time.Minute)
	_, err = cache.Resolve(ctx, id)
	Equal(t, errors.Is(err, did.ErrUnreachable), true)
}
