package operator_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// refuse has a peer report a problem with a message of a thread, which flags the thread.
func refuse(t *testing.T, p *testpeer.Peer, thread, comment string) {
	t.Helper()
	report := p.Message("https://didcomm.org/report-problem/2.0/problem-report", world.Object{"code": "e.p.msg", "comment": comment})
	report.ParentThread, report.Ack = thread, []string{"another-message"}
	Contains(t, p.Send(report), "202")
}

const (
	firstAddress = "eip155:1:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
	otherAddress = "eip155:1:0x00000000000000000000000000000000000000aa"
)

// A desk is a node with a wallet that is connected to it.
type desk struct {
	world.World
	node       *world.Node
	wallet     *testpeer.Peer
	connection string
}

func newDesk(t *testing.T) desk {
	w := world.New(t)
	n := w.NewNode("B")
	wallet, connection := w.ConnectWallet(n, world.Limited)
	return desk{w, n, wallet, connection}
}

// transfer has the wallet send a Transfer, on a connection or with "" on none.
func (d desk) transfer(connection string) string {
	m := world.TransferMessage(d.wallet, connection, "10")
	Contains(d.T, d.wallet.Send(m), "202")
	return m.ID
}

func (d desk) say(id string, kind tap.Kind, body world.Object) {
	d.T.Helper()
	d.Advance(time.Second)
	Contains(d.T, d.wallet.Send(world.ReplyMessage(d.wallet, kind, id, body)), "202")
}

func (d desk) view(id string) api.Transaction { return Must(d.node.Transaction(d.T.Context(), id)) }

func (d desk) flagged(filter api.ThreadFilter) string {
	filter.Flagged = true
	var ids []string
	for _, t := range Must(d.node.Transactions(d.T.Context(), filter)).Items {
		ids = append(ids, t.ThreadID)
	}
	return strings.Join(ids, " ")
}

// counts returns the flagged connections and transactions, by the status.
func (d desk) counts() string {
	status := Must(d.node.Status(d.T.Context()))
	return fmt.Sprint(status.FlaggedConnections, status.FlaggedTransactions)
}

func (d desk) flagEvents() int { return len(d.Logged(d.node, "transaction.flagged")) }

func TestFlagsAreListedUntilClearedOrErased(t *testing.T) {
	d, ctx := newDesk(t), t.Context()
	d.transfer(d.connection)
	connected, alone := d.transfer(d.connection), d.transfer("")
	for _, id := range []string{connected, alone, d.connection} {
		refuse(t, d.wallet, id, private)
	}
	Equal(t, d.counts(), "1 2")
	Equal(t, d.flagged(api.ThreadFilter{}), alone+" "+connected)
	Equal(t, d.flagged(api.ThreadFilter{Connection: d.connection}), connected)
	Equal(t, d.flagged(api.ThreadFilter{State: tap.Pending}), alone)
	next := Must(d.node.Transactions(ctx, api.ThreadFilter{Flagged: true, Paging: api.Paging{Limit: 1}})).Next
	Equal(t, d.flagged(api.ThreadFilter{Paging: api.Paging{Cursor: next}}), connected)
	Equal(t, len(Must(d.node.Connections(ctx, api.ThreadFilter{Flagged: true})).Items), 1)
	_, key := d.Key(d.node, "reader", "read")
	Contains(t, world.Fetch(t, "GET", d.node.AdminURL+"/v1/transactions/export", "", "Authorization", key).Body,
		"settled_amount,side,code,authorized_amount,refund_state,flags,memo_hash,"+
			"reference,peer_name,asset_name,originator_name,settlement_address,invoice\n",
		",payer,,10,,,tap:1:", "the peer refused a message")

	for range 2 {
		cleared := Must(d.node.ClearTransactionFlags(ctx, alone))
		last := cleared.History[len(cleared.History)-1]
		Equal(t, fmt.Sprint(cleared.Flags, last.What, " ", last.By), "[]FlagsCleared operator")
	}
	Equal(t, len(d.Logged(d.node, "transaction.flags_cleared")), 1)
	Equal(t, d.flagged(api.ThreadFilter{}), connected)
	Equal(t, d.counts(), "1 1")
	refuse(t, d.wallet, alone, private)
	Equal(t, d.flagEvents(), 3)
	Equal(t, strings.Contains(fmt.Sprint(d.Logged(d.node, "")), private), false)

	Must(d.node.CancelConnection(ctx, d.connection, ""))
	d.Advance(91 * world.Day)
	Eventually(t, "0 1", d.counts)
	Equal(t, d.flagged(api.ThreadFilter{}), alone)
	Equal(t, len(Must(d.node.Connections(ctx, api.ThreadFilter{Flagged: true})).Items), 0)
	d.say(connected, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	d.say(connected, tap.KindSettle, world.Object{"settlementId": world.Settlement[:len(world.Settlement)-4] + "0000"})
	Contains(t, d.view(connected).Flags, "after the personal details were erased")
}

func TestNoFlagHidesBehindSixteenOthers(t *testing.T) {
	d := newDesk(t)
	id := d.transfer("")
	for i := range 20 {
		refuse(t, d.wallet, id, fmt.Sprint("noise ", i))
	}
	d.say(id, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	flags := d.view(id).Flags
	Equal(t, len(flags), 16)
	Contains(t, flags[14], "noise 14")
	Contains(t, flags[15], "6 more", "without an authorization")
	Equal(t, d.flagEvents(), 16)
	d.Advance(time.Minute)
	Eventually(t, 17, d.flagEvents)
	Must(d.node.ClearTransactionFlags(t.Context(), id))
	refuse(t, d.wallet, id, "afresh")
	Equal(t, len(d.view(id).Flags), 1)
}

func TestChatterHidesNoSecondSettle(t *testing.T) {
	d := newDesk(t)
	id := d.transfer(d.connection)
	for range 101 {
		d.say(id, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	}
	Equal(t, len(d.view(id).Flags), 0)
	d.say(id, tap.KindSettle, world.Object{"settlementId": world.Settlement[:len(world.Settlement)-4] + "0000"})
	Equal(t, len(d.view(id).Flags), 1)
}

func TestAClearedFlagReturnsOnlyIfItHappensAgain(t *testing.T) {
	d, ctx := newDesk(t), t.Context()
	id := d.transfer(d.connection)
	d.say(id, tap.KindSettle, world.Object{"settlementId": world.Settlement})
	d.Advance(time.Second)
	Must(d.node.RevertTransaction(ctx, id, api.Reversal{Address: firstAddress, Reason: "a mistake"}))
	paidBack := world.Object{
		"settlementId": world.Settlement[:len(world.Settlement)-4] + "0000", "settlementAddress": otherAddress, "amount": "3",
	}
	for range 2 {
		d.say(id, tap.KindSettle, paidBack)
		Contains(t, d.view(id).Flags, "another address than the agreed", "3 was paid back")
		Must(d.node.ClearTransactionFlags(ctx, id))
		d.say(id, tap.KindReject, world.Object{"reason": "too late"})
		Equal(t, fmt.Sprint(d.view(id).Flags), "[]")
	}
	Equal(t, d.flagEvents(), 4)
}
