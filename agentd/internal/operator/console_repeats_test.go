package operator_test

import (
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// follow submits a form that must work, and returns the page that it leads to.
func (v visitor) follow(page, button string, typed ...string) string {
	v.T.Helper()
	answer := v.submit(page, button, typed...)
	if answer.Status != 303 {
		_, alert, _ := strings.Cut(answer.Body, `role="alert"`)
		v.T.Fatalf("%s: %d %.400s", button, answer.Status, alert)
	}
	return v.page(strings.TrimPrefix(answer.Header.Get("Location"), "/console/"))
}

func TestTheConsoleAddsNothingOverARecord(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	v := desk{World: w, node: p.B}.visit(p.B.Client)
	v.follow(v.page("customers"), "Add the customer", "id", world.Customer, "name", "Kiln")
	Contains(t, v.submit(v.page("customers"), "Add the customer", "id", world.Customer, "name", "Other").Body,
		"already a record", `href="/console/customers/`+world.Customer+`">Open the record`)
	Equal(t, Must(p.B.Customer(ctx, world.Customer)).Name, "Kiln")

	Must(p.B.SetPeer(ctx, p.A.DID, api.PeerSettings{Label: new("Acme Payroll")}))
	Contains(t, v.submit(v.page("peers"), "Add the partner", "did", p.A.DID, "label", "Other").Body, "Open the record")
	Equal(t, Must(p.B.Peer(ctx, p.A.DID)).Label, "Acme Payroll")
	impostor := w.Stranger(p.B).DID
	Contains(t, v.submit(v.page("peers"), "Add the partner", "did", impostor, "label", "\u0410cme Payroll").Body, "looks like")
	v.follow(v.page("peers"), "Add the partner", "did", impostor, "label", "Harbour")

	stale := v.page("customers/" + world.Customer)
	v.follow(stale, "Save the limits", "per_day", "5", "currency", "USD")
	Equal(t, v.press(stale, "Save the limits", "per_week", "9", "currency", "USD"), 409)
	Equal(t, Must(p.B.Customer(ctx, world.Customer)).Limits.PerDay, "5")
}

func TestNoNameImitatesWhatATrustedPartnerCallsItself(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	Must(p.B.TrustPeer(ctx, p.A.DID, aps.Transact))
	imitation := Must(p.B.Peer(ctx, p.A.DID)).Name + " Ltd"
	Contains(t, Err(p.B.SetPeer(ctx, w.Stranger(p.B).DID, api.PeerSettings{Label: &imitation})), "goes by")
	Must(p.B.SetPeer(ctx, p.A.DID, api.PeerSettings{Label: &imitation}))
}

func TestTheConsoleDoesARepeatedFormOnce(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	a, b := desk{World: w, node: p.A}.visit(p.A.Client), desk{World: w, node: p.B}.visit(p.B.Client)
	twice := func(v visitor, path, button string, typed ...string) string {
		t.Helper()
		page := v.page(path)
		Equal(t, strings.Contains(v.follow(page, button, typed...), "already done"), false)
		result := v.follow(page, button, typed...)
		Contains(t, result, "already done")
		return result
	}

	before := len(Must(p.A.Invitations(ctx, api.Paging{})).Items)
	form := a.page("invitations")
	terms := []string{"for", world.Customer, "for_name", "Kiln", "per_day", "1234.5", "currency", "USD"}
	var clicks sync.WaitGroup
	for range 4 {
		clicks.Go(func() { a.press(form, "Make the invitation", terms...) })
	}
	clicks.Wait()
	Contains(t, a.follow(form, "Make the invitation", terms...), "already done", "Kiln", "1,234.50 USD")
	Contains(t, a.page("invitations"), "Kiln", "1,234.50 USD")
	made := Must(p.A.Invitations(ctx, api.Paging{})).Items
	Equal(t, len(made), before+1)
	made = slices.DeleteFunc(made, func(i api.Invitation) bool { return i.State != api.InvitationOpen })
	invitation := Must(p.A.Invitation(ctx, made[0].ID))

	twice(b, "invitations", "Accept the invitation", "invitation", invitation.ShortURL)
	Contains(t, b.follow(b.page("invitations"), "Accept the invitation", "invitation", invitation.ShortURL), "already done", "Kiln")
	connection := "connections/" + w.ConnectionIs(p.B, invitation.Connection, tap.Requested).ID
	Contains(t, twice(b, connection, "Issue a consent code"), `id="consent-code"`)
	Equal(t, len(w.Logged(p.B, "consent.requested")), 1)
	otherTab := b.page(connection)
	twice(b, connection, "Approve")
	Contains(t, b.submit(otherTab, "Approve").Body, "already done")
	colleague := b.visit(p.B.Client)
	Contains(t, colleague.follow(colleague.page("invitations"), "Accept the invitation", "invitation", invitation.URL), "already done")
	Contains(t, colleague.submit(colleague.page("invitations"), "Accept the invitation", "invitation", invitation.ShortURL).Body, "under Connections")
	twice(b, "policies", "Add the policy", "kind", "purpose", "amount", "5000", "currency", "USD")
	twice(a, "transactions/"+p.Transfer("5").ID, "Record the settlement", "settlement_id", "eip155:1:tx/0x"+strings.Repeat("3e", 32))

	// An old page can still stop payments.
	active := b.page(connection)
	b.follow(active, "Pause")
	b.follow(b.page(connection), "Resume")
	Contains(t, b.follow(active, "Pause"), "The connection is paused")
}

func TestTheConsoleAsksAboutAnUnlistedCode(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	v := desk{World: w, node: n}.visit(n.Client)
	asked := v.submit(v.page("invitations"), "Make the invitation", "for", world.Customer, "per_day", "5", "currency", "uds", "purposes", "SALA SUPL").Body
	Contains(t, asked, "UDS is not in ISO 4217", "SUPL is not in ISO 20022")
	Contains(t, v.submit(asked, "Make the invitation", "currency", "EUT").Body, "EUT is not in")
	Equal(t, len(Must(n.Invitations(t.Context(), api.Paging{})).Items), 0)
	Contains(t, v.follow(asked, "Make the invitation"), "5 UDS")
	Contains(t, v.submit(v.page("rates"), "Set the rate", "asset", "USDC@ethereum", "price", "1", "currency", "UDS").Body, "UDS is not in")
}

func TestTheConsoleShowsCentsAndSaysARejectionOnce(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	a, b := desk{World: w, node: p.A}.visit(p.A.Client), desk{World: w, node: p.B}.visit(p.B.Client)
	Contains(t, b.page("transactions/"+p.Transfer("95.1200001").ID), ">95.1200001<", "95.13 USD")
	Contains(t, b.page("connections/"+p.Connection), ">95.13<", ">154.87<")
	p.Transfer("100")
	Contains(t, b.page("transactions/"+p.Transfer("100").ID), "195.13 used, 54.87 left")

	Must(p.B.PauseConnection(ctx, p.Connection))
	w.Quiet(p.A, p.B)
	form := a.page("send")
	sent := a.submit(form, "Send", "via", p.Connection, "asset", string(world.Asset), "amount", "5")
	w.Quiet(p.A, p.B)
	page := a.page(strings.TrimPrefix(sent.Header.Get("Location"), "/console/"))
	Contains(t, page, "Rejected")
	Equal(t, strings.Contains(page, "The transfer is sent"), false)
	Equal(t, strings.Count(page, `<p class="note`), 1)
	Contains(t, page, "paused")
}
