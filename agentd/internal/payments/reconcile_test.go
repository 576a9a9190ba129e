package payments_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	reconcileRequest = aps.Protocol + "/A2A-ReconcileRequest"
	reconcilePage    = aps.Protocol + "/A2A-ReconcilePage"
)

// A witness is an APS peer, played by hand, that got a connection and one
// authorized transfer from a node after that node's backup.
type witness struct {
	*testpeer.Agent
	w                 world.World
	node              *world.Node
	connect, transfer *didcomm.Message
	// The node's own signed messages.
	approval, authorize string
}

func newWitness(w world.World, n *world.Node) *witness {
	return &witness{Agent: w.Agent(n, aps.Transact), w: w, node: n}
}

func (a *witness) transact() {
	ctx := a.w.T.Context()
	a.connect = world.ConnectMessage(a.Peer, world.Limited)
	a.Post(a.Seal(a.connect))
	Must(a.node.ApproveConnection(ctx, a.connect.ID, api.ConnectionApproval{}))
	a.transfer = world.TransferMessage(a.Peer, a.connect.ID, "100")
	a.Post(a.Seal(a.transfer))
	a.approval, a.authorize = a.shown(a.connect.ID)[1], a.shown(a.transfer.ID)[1]
}

// shown returns the node's transcript of a thread.
func (a *witness) shown(thread string) []string {
	a.Post(a.Seal(a.Message(reconcileRequest, world.Object{"threads": []string{thread}})))
	for _, m := range a.Collect() {
		if m.Type == reconcilePage {
			for _, t := range testpeer.Body[struct {
				Threads []struct {
					Messages []string `json:"messages"`
				} `json:"threads"`
			}](m).Threads {
				return t.Messages
			}
		}
	}
	return nil
}

func (a *witness) signed(m *didcomm.Message) string {
	return string(Must(a.Packer.Pack(a.w.T.Context(), m, didcomm.PackOptions{Sign: true})))
}

// asNode returns an Authorize of the connection in the node's name, with no memo.
func (a *witness) asNode() *didcomm.Message {
	m := world.ReplyMessage(a.Peer, tap.KindAuthorize, a.connect.ID, world.Object{})
	m.From, m.To = a.node.DID, []string{a.DID}
	return m
}

// answer gives the node's open request one page of transcripts.
func (a *witness) answer(transcripts ...[]string) api.Reconciliation {
	var list []world.Object
	for _, messages := range transcripts {
		list = append(list, world.Object{"messages": messages})
	}
	for _, m := range a.Collect() {
		if m.Type == reconcileRequest {
			page := a.Message(reconcilePage, world.Object{"threads": list})
			page.Thread = m.ThreadID()
			a.Post(a.Seal(page))
		}
	}
	return a.w.Reconciled(a.node, a.DID)
}

func TestARestoredNodeBelievesOnlyItsOwnSignature(t *testing.T) {
	t.Parallel()
	changed := func(m *didcomm.Message, old, with string) *didcomm.Message {
		copied := *m
		copied.Body = []byte(strings.Replace(string(m.Body), old, with, 1))
		return &copied
	}
	for name, c := range map[string]struct {
		tell    func(a, other *witness) [][]string
		problem string
		states  string // of the connection and of the transfer
	}{
		"the truth": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(a.connect), a.approval}, {a.signed(a.transfer), a.authorize}}
		}, "", "authorized authorized"},
		"a wider Connect": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(changed(a.connect, "250", "9999")), a.approval}}
		}, "without the request", " "},
		"a larger Transfer": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(a.connect), a.approval}, {a.signed(changed(a.transfer, `"100"`, `"9999"`)), a.authorize}}
		}, "without the request", "authorized "},
		"a wider Connect, and the Authorize apart": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(changed(a.connect, "250", "9999"))}, {a.approval}}
		}, "does not belong", "requested "},
		"a larger Transfer, and the Authorize apart": {func(a, _ *witness) [][]string {
			larger := a.signed(changed(a.transfer, `"100"`, `"9999"`))
			return [][]string{{a.signed(a.connect), a.approval}, {larger}, {a.authorize}}
		}, "does not belong", "authorized pending"},
		"an Authorize that names no request": {func(a, _ *witness) [][]string {
			request := api.PackRequest{Message: Must(a.asNode().MarshalJSON()), Dialect: didcomm.Signed}
			return [][]string{{a.signed(a.connect), Must(a.node.Pack(a.w.T.Context(), request)).Envelope}}
		}, "does not belong", "requested "},
		"an Authorize that it got as a third agent": {func(a, _ *witness) [][]string {
			copied := a.asNode()
			copied.Thread, copied.Extra = a.transfer.ID, []byte(`{"memo":{"copy":true}}`)
			request := api.PackRequest{Message: Must(copied.MarshalJSON()), Dialect: didcomm.Signed}
			larger := a.signed(changed(a.transfer, `"100"`, `"9999"`))
			return [][]string{{a.signed(a.connect), a.approval}, {larger, Must(a.node.Pack(a.w.T.Context(), request)).Envelope}}
		}, "", "authorized rejected"},
		"an unsigned Authorize": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(a.connect), string(Must(a.asNode().MarshalJSON()))}}
		}, "cannot verify", "requested "},
		"its own Authorize": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(a.connect), a.signed(world.ReplyMessage(a.Peer, tap.KindAuthorize, a.connect.ID, world.Object{}))}}
		}, "", "requested "},
		"a forged Authorize": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(a.connect), strings.Replace(a.approval, `"signature":"`, `"signature":"AAAA`, 1)}}
		}, "cannot verify", "requested "},
		"another peer's approval": {func(a, other *witness) [][]string {
			stolen := *other.connect
			stolen.From = a.DID
			a.connect = &stolen
			return [][]string{{a.signed(&stolen), other.approval}}
		}, "another DID", " "},
		"a transfer without its connection": {func(a, _ *witness) [][]string {
			return [][]string{{a.signed(a.transfer), a.authorize}}
		}, "does not show", " pending"},
	} {
		t.Run(name, func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			b := w.NewNode("B")
			Must(b.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
			a, other := newWitness(w, b), newWitness(w, b)
			backup := w.Backup(b)
			a.transact()
			other.transact()
			Equal(t, len(a.shown(other.connect.ID)), 0)
			w.Restore(b, backup)

			done := a.answer(c.tell(a, other)...)
			Contains(t, done.Problem, c.problem)
			Equal(t, done.Holding, c.problem != "")
			connection, _ := b.Connection(ctx, a.connect.ID)
			transfer, _ := b.Transaction(ctx, a.transfer.ID)
			Equal(t, fmt.Sprint(connection.State, " ", transfer.State), c.states)
		})
	}
}

func TestATranscriptIsNoWayRoundTheRateOrTheReview(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	b := w.NewNode("B", world.Config(func(c *agentd.Config) { c.Limits.UndecidedPerPeer = 2 }))
	Must(b.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	a := newWitness(w, b)
	a.transact()
	Must(b.Reconcile(ctx, a.DID, api.ReconciliationRequest{}))
	var smuggled [][]string
	for range 3 {
		smuggled = append(smuggled, []string{a.signed(world.TransferMessage(a.Peer, a.connect.ID, "1"))})
	}
	Equal(t, a.answer(smuggled...).Recovered, 2)
	Equal(t, len(Must(b.Transactions(ctx, api.ThreadFilter{State: tap.Pending})).Items), 2)
	Equal(t, w.Used(b, a.connect.ID), "100")

	untrusted := &witness{Agent: w.Agent(b, aps.Read), w: w, node: b}
	Must(b.Reconcile(ctx, untrusted.DID, api.ReconciliationRequest{}))
	Equal(t, untrusted.answer([]string{untrusted.signed(world.TransferMessage(untrusted.Peer, "", "1"))}).Recovered, 0)
}

func TestUnknownThreadsAreAskedAboutAtABoundedRate(t *testing.T) {
	w := world.New(t)
	a := newWitness(w, w.NewNode("B"))
	asked := func(after time.Duration) int {
		a.Post(a.Seal(world.ReplyMessage(a.Peer, tap.KindCancel, rand.Text(), world.Object{})))
		w.Advance(after)
		return strings.Count(testpeer.Text(a.Collect()), reconcileRequest)
	}
	Equal(t, asked(time.Second), 1)
	Equal(t, asked(time.Second), 0)
	Equal(t, asked(time.Minute), 1)
}
