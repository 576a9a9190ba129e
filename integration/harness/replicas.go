package harness

import (
	"context"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"sync/atomic"

	"github.com/peeragent/agentd/agentd"
)

// Replicas makes nodes one node on a PostgreSQL store, starts them, and returns
// the round-robin proxy that is its public address. flags go to each `init`.
func Replicas(ctx context.Context, store string, nodes []*Node, flags ...string) (*httptest.Server, error) {
	var turn atomic.Int64
	targets := make([]atomic.Pointer[url.URL], len(nodes))
	balancer := httptest.NewServer(&httputil.ReverseProxy{
		Transport: &http.Transport{MaxIdleConnsPerHost: 64},
		ErrorLog:  log.New(io.Discard, "", 0),
		Rewrite: func(r *httputil.ProxyRequest) {
			if target := targets[turn.Add(1)%int64(len(targets))].Load(); target != nil {
				r.SetURL(target)
			}
		},
	})
	for i, n := range nodes {
		own := []string{"--store", store, "--name", "replicated", "--url", balancer.URL}
		if i > 0 {
			own = append(own, "--join", "--key-file", filepath.Join(nodes[0].Home, "wallet.key"))
		}
		err := n.Init(ctx, append(own, flags...)...)
		var config agentd.Config
		if err == nil {
			config, err = agentd.LoadConfig(n.Home)
		}
		if err == nil {
			err = n.Start(ctx)
		}
		if err != nil {
			balancer.Close()
			return nil, err
		}
		targets[i].Store(&url.URL{Scheme: "http", Host: config.Listen})
	}
	return balancer, nil
}
