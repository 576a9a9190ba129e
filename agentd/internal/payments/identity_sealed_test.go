package payments_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// spellings returns a text as it would look under up to depth layers of base64, at each alignment.
func spellings(text string, depth int) []string {
	forms := []string{text}
	for shift := 0; depth > 0 && shift < 3; shift++ {
		whole := text[shift:][:(len(text)-shift)/3*3]
		for _, encoding := range []*base64.Encoding{base64.RawURLEncoding, base64.RawStdEncoding} {
			forms = append(forms, spellings(encoding.EncodeToString([]byte(whole)), depth-1)...)
		}
	}
	return forms
}

func keepsSecret(t *testing.T, where, text string) {
	t.Helper()
	for _, form := range spellings(secretName, 2) {
		if at := strings.Index(text, form); at >= 0 {
			t.Fatalf("%s has identity data: %q", where, text[max(0, at-200):at+len(form)])
		}
	}
}

// storeKeepsSecret stops a node, searches its files and its records, and returns those.
func storeKeepsSecret(t *testing.T, n *world.Node) string {
	t.Helper()
	n.Stop()
	for _, file := range Must(filepath.Glob(filepath.Join(n.Config.Home, "*.db*"))) {
		keepsSecret(t, file, string(Must(os.ReadFile(file))))
	}
	dump := world.DumpState(t, n)
	keepsSecret(t, "the state", dump)
	return dump
}

// sealedIn counts the sealed records of a table in a dump.
func sealedIn(dump, table string) (count int) {
	for line := range strings.Lines(dump) {
		if strings.HasPrefix(line, table+" ") && (table == "presented" || strings.Contains(line, `{"$sealed":`)) {
			count++
		}
	}
	return count
}

// readKeyKeepsSecret calls every GET of the API with a read key, and with each of the ids.
func readKeyKeepsSecret(w world.World, n *world.Node, ids ...string) {
	w.T.Helper()
	_, key := w.Key(n, "searcher", "read")
	var document struct{ Paths map[string]map[string]any }
	OK(w.T, json.Unmarshal([]byte(world.Fetch(w.T, "GET", n.AdminURL+"/openapi.json", "", "Authorization", key).Body), &document))
	var answers strings.Builder
	for path, methods := range document.Paths {
		if methods["get"] == nil || strings.HasSuffix(path, "/stream") {
			continue
		}
		for _, id := range ids {
			answers.WriteString(world.Fetch(w.T, "GET", n.AdminURL+strings.ReplaceAll(path, "{id}", id), "", "Authorization", key).Body)
			if !strings.Contains(path, "{id}") {
				break
			}
		}
	}
	Contains(w.T, answers.String(), `"presentations"`)
	keepsSecret(w.T, "an answer to a read key", answers.String())
}

// A recording collects logs and webhook bodies.
type recording struct {
	mu   sync.Mutex
	text strings.Builder
}

func (r *recording) Write(data []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(data)
}

func (r *recording) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

func TestIdentityIsSealedEverywhere(t *testing.T) {
	w, ctx, outside := world.New(t), t.Context(), new(recording)
	logged := world.Config(func(c *agentd.Config) {
		c.Logger = slog.New(slog.NewTextHandler(outside, &slog.HandlerOptions{Level: slog.LevelDebug}))
	})
	a, b := w.NewNode("A", logged), w.NewNode("B", logged)
	w.Trust(a, b, aps.Transact)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(outside, r.Body) }))
	defer hook.Close()
	Must(b.AddWebhook(ctx, api.Webhook{URL: hook.URL}))
	Must(a.SetCustomer(ctx, world.Customer, api.CustomerChange{Identity: []byte(secretPerson)}))

	request := identifiedTransfer(b.DID)
	sent := Must(a.SendTransaction(ctx, request, 0))
	Equal(t, w.TxIs(b, sent.ID, tap.Pending).Presentations[0].Verified, true)
	terms := api.ConnectionTerms{For: world.Customer, Transactions: []api.TransactionTerms{request.TransactionTerms}}
	connection := Must(a.RequestConnection(ctx, api.ConnectionRequest{Peer: b.DID, ConnectionTerms: terms}))
	carried := w.ConnectionIs(b, connection.ID, tap.Requested).Attached[0]
	Equal(t, Must(b.Transaction(ctx, carried)).Presentations[0].Problem, "")

	// A peer that is not this node sends a party's details, and a presentation too early.
	agent := w.Agent(b, aps.Transact)
	detailed := world.TransferMessage(agent.Peer, "", "5", world.Object{"originator": world.Object{"@id": world.Customer, "taxID": secretName}})
	agent.Do(detailed)
	agent.Do(presentationIn(agent.Peer, "unknown", presentationOf(credentialBy(agent.DID, namedCustomer()))))
	Contains(t, string(Must(b.TransactionIdentity(ctx, detailed.ID)).Originator), secretName)

	dispute := Must(b.OpenDispute(ctx, api.DisputeRequest{Peer: a.DID, Workflow: sent.ID, Type: "non_delivery", Description: "d", Envelopes: true}))
	Equal(t, len(Must(b.DisputeCase(ctx, dispute.ID)).Exhibits.Envelopes), 0)

	reader, _ := w.Key(b, "reader", "read")
	officer, _ := w.Key(b, "officer", "read", "identity")
	Equal(t, Must(reader.TransactionEvidence(ctx, sent.ID))[0].Withheld, "identity")
	Contains(t, Err(reader.TransactionIdentity(ctx, sent.ID)), `scope "identity"`)
	Equal(t, Must(officer.TransactionEvidence(ctx, sent.ID))[0].JWS != "", true)
	Contains(t, Must(officer.TransactionIdentity(ctx, sent.ID)).Received[0].Names, secretName)
	Contains(t, Must(a.TransactionIdentity(ctx, sent.ID)).Disclosed[0].Names, secretName)
	Equal(t, len(w.Logged(b, "identity.read")), 3)
	readKeyKeepsSecret(w, b, sent.ID, connection.ID, carried, detailed.ID, dispute.ID)
	Eventually(t, true, func() bool { return strings.Contains(outside.String(), "identity.received") })
	dump := storeKeepsSecret(t, b)
	Equal(t, fmt.Sprint(sealedIn(dump, "evidence"), sealedIn(dump, "tmp_early_replies")), "4 1")

	// With the peer away, one message becomes a dead letter and one stays queued.
	Must(a.SendTransaction(ctx, request, 0))
	w.Advance(4 * world.Day)
	Must(a.SendTransaction(ctx, request, 0))
	readKeyKeepsSecret(w, a, sent.ID, connection.ID, world.Customer)
	dump = storeKeepsSecret(t, a)
	Equal(t, fmt.Sprint(sealedIn(dump, "outbox"), sealedIn(dump, "dead_letters"), sealedIn(dump, "sent")), "1 1 4")
	keepsSecret(t, "a log or a webhook", outside.String())

	a.Config.Transactions.IdentityRetention.Duration = world.Day
	a.Start()
	w.Advance(2 * world.Day)
	Equal(t, len(Must(a.TransactionIdentity(ctx, sent.ID)).Disclosed), 0)
	dump = storeKeepsSecret(t, a)
	Equal(t, strings.Count(dump, "$sealed")+sealedIn(dump, "presented"), 0)
}

func TestIdentityHasItsOwnRetention(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, world.Object{})
	identified := func(connection string) string {
		m := world.TransferMessage(p, connection, "5", world.Object{"originator": world.Object{"@id": world.Customer, "taxID": secretName}})
		Contains(t, p.Send(attachPresentation(m, presentationOf(credentialBy(p.DID, namedCustomer())))), "202")
		return m.ID
	}
	kept := func(id string) int {
		return strings.Count(string(Must(json.Marshal(Must(n.TransactionIdentity(ctx, id))))), secretName)
	}
	connected := identified(connection)
	Must(n.CancelConnection(ctx, connection, ""))
	lone := identified("")
	w.Advance(365 * world.Day)
	Equal(t, Must(n.Transaction(ctx, connected)).Erased, true)
	Equal(t, fmt.Sprint(kept(connected), kept(lone)), "3 3")

	// More data starts the period anew.
	Contains(t, p.Send(presentationIn(p, lone, presentationOf(credentialBy(p.DID, namedCustomer())))), "202")
	w.Advance(4*365*world.Day + 3*world.Day)
	Equal(t, fmt.Sprint(kept(connected), kept(lone)), "0 5")
	w.Advance(365 * world.Day)
	Equal(t, kept(lone)+len(Must(n.TransactionEvidence(ctx, lone))), 0)
	Contains(t, Must(n.Transaction(ctx, lone)).Presentations[0].Problem, "erased")
}

func TestIdentityComesBackAfterARestore(t *testing.T) {
	Full(t)
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	w.Trust(a, b, aps.Transact)
	Must(a.SetCustomer(ctx, world.Customer, api.CustomerChange{Identity: []byte(secretPerson)}))
	backupOfA := w.Backup(a)
	sent := Must(a.SendTransaction(ctx, identifiedTransfer(b.DID), 0))
	w.TxIs(b, sent.ID, tap.Pending)
	w.Quiet(a, b)
	w.Restore(a, backupOfA)
	w.Reconciled(a, b.DID)
	disclosed := Must(a.TransactionIdentity(ctx, sent.ID)).Disclosed
	Equal(t, fmt.Sprintf("%s %s %s", disclosed[0].Agent, disclosed[0].About, disclosed[0].Names), b.DID+" payer [Ada "+secretName+"]")
	storeKeepsSecret(t, a)
	storeKeepsSecret(t, b) // Its page went through its outbox.
}
