package exchange_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestStrangersTransactOnAnIssuersWordUntilItRevokes(t *testing.T) {
	w := world.New(t)
	issuer, p, aboutA := w.Consortium(3)
	Equal(t, p.Transfer("1").State, tap.Authorized)
	Contains(t, w.Grants(p.B, p.A, aps.Transact, true).Signals, "an attestation by "+issuer.DID, "counts")
	older := Must(issuer.Revocations(t.Context()))

	Must(issuer.RevokeAttestation(t.Context(), aboutA.Hash))
	Contains(t, w.Grants(p.B, p.A, aps.Transact, false).Signals, "it is revoked")
	w.Grants(p.A, p.B, aps.Transact, false)
	Contains(t, Err(p.A.SendTransaction(t.Context(), world.Transfer(p.Connection, "1"), 0)), "A2A-002")

	Contains(t, Err(p.B.Import(t.Context(), older.JSON())), "a newer list")
	pushed := w.Agent(p.B, aps.Read)
	pushed.Do(pushed.Message(aps.TypeCredentials, aps.Credentials{RevocationLists: []aps.Signed[aps.RevocationList]{older}}))
	Must(p.B.Import(t.Context(), aboutA.Document))
	w.Grants(p.B, p.A, aps.Transact, false)
}

func TestAnIssuersCeilingAndRemoval(t *testing.T) {
	w := world.New(t)
	issuer, p, _ := w.Consortium(2)
	trust := w.Grants(p.B, p.A, aps.Delegate, true)
	Contains(t, trust.Signals, "ceiling, tier 2")
	Contains(t, trust.Lacks[aps.Transact], "tier 3")
	Must(p.B.RemoveIssuer(t.Context(), issuer.DID))
	w.Grants(p.A, p.B, aps.Invoke, false)
	trust = w.Grants(p.B, p.A, aps.Invoke, false)
	Contains(t, trust.Signals, "its issuer is not trusted")
	Equal(t, trust.Standing.Reputation, nil)
}

func TestAnExpiredAttestationCountsForNothing(t *testing.T) {
	w := world.New(t)
	issuer, p, aboutA := w.Consortium(3)
	Must(issuer.RevokeAttestation(t.Context(), aboutA.Hash))
	w.Grants(p.B, p.A, aps.Transact, false)
	request := api.AttestationRequest{Subject: p.A.DID, For: aps.Transact, ExpiresIn: api.Duration{Duration: time.Hour}}
	Must(p.B.Import(t.Context(), Must(issuer.IssueAttestation(t.Context(), request)).Document))
	w.Grants(p.B, p.A, aps.Transact, true)

	w.Advance(time.Hour)
	trust := w.Grants(p.B, p.A, aps.Transact, false)
	Contains(t, trust.Signals, "it expired")
	Equal(t, trust.Standing.Reputation, nil)
}

func TestAStaleListFailsClosed(t *testing.T) {
	w := world.New(t)
	issuer, p, _ := w.Consortium(3)
	issuer.Stop()
	w.Advance(25 * time.Hour)
	Contains(t, w.Grants(p.B, p.A, aps.Delegate, false).Signals, "older than 1d")
	w.Grants(p.B, p.A, aps.Invoke, true)
	issuer.Start()
	w.Advance(time.Second)
	w.Grants(p.A, p.B, aps.Transact, true)
	Equal(t, p.Transfer("1").State, tap.Authorized)
}

func TestPassportsRenewThemselves(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	first := Must(p.A.Passport(t.Context()))
	w.Quiet(p.A, p.B)
	w.Advance(40 * world.Day)
	Equal(t, p.Transfer("1").State, tap.Authorized)
	Equal(t, first.Claims.Expires.Before(w.Now()) && Must(p.A.Passport(t.Context())).Claims.Expires.After(w.Now()), true)
}

func TestAnIssuersRevocationsAndBlacklistBarAPeer(t *testing.T) {
	w := world.New(t)
	issuer, p, _ := w.Consortium(3)
	Must(issuer.BlockPeer(t.Context(), p.B.DID, api.PeerBlock{Publish: true, For: api.Duration{Duration: time.Hour}}))
	Contains(t, w.Blocked(p.A, p.B.DID), "blacklist of the issuer")
	w.Advance(time.Hour)
	Equal(t, p.Transfer("1").State, tap.Authorized)

	Must(issuer.RevokePassport(t.Context(), p.A.DID))
	Contains(t, w.Blocked(p.B, p.A.DID), "passport is revoked")
	Equal(t, Must(p.B.Peer(t.Context(), p.A.DID)).Session, nil)
	Contains(t, p.Transfer("1").Reason, "A2A-009")
}

func TestAbuseReportsAndALowReputation(t *testing.T) {
	w := world.New(t)
	issuer, p, _ := w.Consortium(3)
	for range 2 {
		Contains(t, Must(p.B.ReportAbuse(t.Context(), api.AbuseReport{Subject: p.A.DID, Type: "spam"})).SentTo, issuer.DID)
	}
	w.Quiet(p.B)
	reports := Must(issuer.AbuseReports(t.Context(), api.Paging{})).Items
	Equal(t, len(reports), 1)
	Equal(t, Must(aps.Parse[aps.AbuseReport](reports[0].Document)).Claims.Reporter, p.B.DID)
	Equal(t, *Must(issuer.Peer(t.Context(), p.A.DID)).Trust.Standing.Reputation, 0.75)

	Must(issuer.IssueAttestation(t.Context(), api.AttestationRequest{Subject: p.A.DID, Standing: aps.Standing{Tier: 1, Reputation: new(0.1)}}))
	Contains(t, w.Blocked(issuer, p.A.DID), "below 0.1")
}

func TestAChangeOfAPeersGrantsIsAnEvent(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	granted := func() (grants []string) {
		for _, event := range Must(p.A.Events(t.Context(), api.EventFilter{Type: "trust.granted", Subject: p.B.DID})).Items {
			grants = append(grants, event.Data["grants"])
		}
		return grants
	}
	Must(p.B.LimitPeer(t.Context(), p.A.DID, map[aps.Class]int{aps.Read: 999})) // A new offer, with the same grants.
	Must(p.B.TrustPeer(t.Context(), p.A.DID, aps.Admin))
	Eventually(t, "[[read invoke delegate transact] [read invoke delegate transact admin]]", func() string { return fmt.Sprint(granted()) })
}

func TestThresholdsCanBeRaisedAndNotLowered(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	p.B.Stop()
	lowered := p.B.Config
	lowered.Trust.Thresholds = map[aps.Class]agentd.Threshold{aps.Transact: {Tier: new(aps.Tier(0))}}
	Contains(t, Err(agentd.Open(ctx, lowered)), "APS forbids a threshold below tier 3")

	p.B.Config.Trust.Thresholds = map[aps.Class]agentd.Threshold{aps.Transact: {Attestations: []string{"audited"}}}
	p.B.Start()
	if sent, err := p.A.SendTransaction(ctx, world.Transfer(p.Connection, "1"), 0); err == nil {
		Contains(t, w.TxIs(p.A, sent.ID, tap.Rejected).Reason, "A2A-002", "audited")
	} else {
		Contains(t, err, "A2A-002")
	}
}
