package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/protocols/aps"
)

func (r *run) handshakes() {
	r.note("handshake_ms", r.handshakeMillis(r.binary)[r.binary], "first contact to trusted session, median")
}

// handshakeMillis introduces each of ten nodes to every other, and returns the median
// time. It does so for each build, and the builds take turns.
func (r *run) handshakeMillis(builds ...string) map[string]float64 {
	const count = 10
	nodes, times := map[string][]*harness.Node{}, map[string][]float64{}
	for range count {
		for _, r.binary = range builds {
			nodes[r.binary] = append(nodes[r.binary], r.node())
		}
	}
	for i := range count {
		for j := range i {
			for _, build := range builds {
				times[build] = append(times[build], r.handshake(nodes[build][i], nodes[build][j]).Seconds()*1000)
			}
		}
	}
	medians := map[string]float64{}
	for _, build := range builds {
		medians[build] = median(times[build])
		for _, n := range nodes[build] {
			check(n.Stop())
		}
	}
	return medians
}

// handshake runs from when a has a message queued for b until it tells of b's
// grant, which is the last step. Polling for that would take a core from the nodes.
func (r *run) handshake(a, b *harness.Node) time.Duration {
	r.trust(a, b)
	must(a.SetPeer(r.ctx, b.DID, api.PeerSettings{URL: new("ws" + strings.TrimPrefix(b.Endpoint, "http"))}))
	ctx, cancel := context.WithTimeout(r.ctx, time.Minute)
	defer cancel()
	latest := must(a.Events(ctx, api.EventFilter{Paging: api.Paging{Limit: 1}, Newest: true})).Items[0]
	granted := make(chan time.Time, 1)
	go func() {
		defer close(granted)
		for event, err := range a.FollowEvents(ctx, latest.Seq, "trust.granted") {
			if err == nil && event.Subject == b.DID {
				granted <- time.Now()
				return
			}
		}
	}()
	time.Sleep(30 * time.Millisecond) // The nodes are idle again.
	must(a.SendText(ctx, api.Text{Peer: b.DID, Content: "hello"}))
	start := time.Now()
	end, ok := <-granted
	expect(ok && slices.Contains(must(a.Peer(ctx, b.DID)).Trust.Effective, aps.Transact) &&
		slices.Contains(must(b.Peer(ctx, a.DID)).Trust.Effective, aps.Transact), "no trust was negotiated")
	return end.Sub(start)
}
