package exchange_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestReportsAloneDoNotUndoTheOperatorsTrust(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	trusted, attested := w.Agent(n, aps.Transact), w.Wallet(n)
	Must(n.SetPeer(ctx, attested.DID, api.PeerSettings{Plain: new(false)}))
	Must(n.IssueAttestation(ctx, api.AttestationRequest{Subject: attested.DID, For: aps.Transact}))
	for range 3 {
		reporter := w.Agent(n, aps.Invoke)
		for _, subject := range []string{trusted.DID, attested.DID} {
			reporter.Do(reporter.Message(aps.TypeAbuseReport, Must(aps.Sign(aps.AbuseReport{
				Type: aps.DocumentType(aps.TypeAbuseReport), Reporter: reporter.DID, Subject: subject, Kind: "spam", Timestamp: w.Now(),
			}, reporter.Secrets[0]))))
		}
	}
	transacts := func(id string) bool { return slices.Contains(Must(n.Peer(ctx, id)).Trust.Grants, aps.Transact) }
	Equal(t, len(Must(n.Marks(ctx, trusted.DID)).Marks), 3)
	Equal(t, transacts(trusted.DID), true)
	Equal(t, transacts(attested.DID), false)

	marks := Must(n.Marks(ctx, attested.DID)).Marks
	Contains(t, marks[0].Why, "reported spam")
	Contains(t, Err(n.ClearMarks(ctx, attested.DID, "unknown")), "mark")
	Equal(t, len(Must(n.ClearMarks(ctx, attested.DID, marks[0].ID)).Marks), 2)
	Equal(t, transacts(attested.DID), true)
	Equal(t, len(Must(n.ClearMarks(ctx, attested.DID, "")).Marks), 0)
	Equal(t, len(w.Logged(n, "peer.marks_cleared")), 2)
}

func TestNoBlockOutlastsAYear(t *testing.T) {
	const year, century = 365 * world.Day, 100 * 365 * world.Day
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B", world.Config(func(c *agentd.Config) { c.Trust.BlockFor.Duration = century }))
	byDefault, listed, issuer := w.Wallet(n), w.Wallet(n), w.Stranger(n)
	for _, length := range []time.Duration{year + time.Second, century} {
		Contains(t, Err(n.BlockPeer(ctx, byDefault.DID, api.PeerBlock{For: api.Duration{Duration: length}})), "365d", "23.9.3")
	}
	Must(n.BlockPeer(ctx, byDefault.DID, api.PeerBlock{Publish: true}))
	Equal(t, Must(n.Revocations(ctx)).Claims.Blacklist[0].Expires.Sub(w.Now()) <= year, true)

	Must(n.TrustIssuer(ctx, api.Issuer{DID: issuer.DID, MaxTier: 3}))
	blockedAfter := func(wait time.Duration) string {
		w.Advance(wait)
		Must(n.Import(ctx, listBy(w, issuer, func(l *aps.RevocationList) {
			l.Blacklist = []aps.BlacklistEntry{{DID: listed.DID, Expires: w.Now().Add(century).Truncate(time.Second)}}
		}).JSON()))
		return fmt.Sprint(Must(n.Peer(ctx, byDefault.DID)).Block != nil, Must(n.Peer(ctx, listed.DID)).Block != nil)
	}
	Equal(t, blockedAfter(0), "true true")
	Equal(t, blockedAfter(year-world.Day), "true true")
	Equal(t, blockedAfter(2*world.Day), "false false")
}

func TestARequestThatWasQueuedBeforeABlockWaitsForItsEnd(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	earlier := p.Transfer("5")
	w.Quiet(p.A, p.B)
	p.B.Stop()
	queued := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "10"), 0))
	Must(p.A.SettleTransaction(ctx, earlier.ID, api.Settlement{SettlementID: world.Settlement}))
	Must(p.A.BlockPeer(ctx, p.B.DID, api.PeerBlock{}))
	p.B.Start()
	Eventually(t, tap.Settled, func() tap.State { // A fact still goes.
		w.Advance(time.Minute)
		return Must(p.B.Transaction(ctx, earlier.ID)).State
	})
	heldUp(w, p.A, "blacklist")
	Contains(t, Err(p.B.Transaction(ctx, queued.ID)), "there is no transaction")

	Must(p.A.UnblockPeer(ctx, p.B.DID))
	w.TxIs(p.A, queued.ID, tap.Authorized)
}
