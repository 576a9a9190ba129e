package exchange_test

import (
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestMessagesOutliveBothNodesAndTheirSession(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p, ctx := w.NewPair(world.Limited, carrier), t.Context()
		p.B.Stop()
		sent := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "100"), 0))
		Eventually(t, true, func() bool {
			return strings.Contains(Must(p.A.Transaction(ctx, sent.ID)).Delivery, "not delivered yet")
		})
		p.A.Stop()
		w.Advance(2 * time.Hour)
		p.A.Start()
		p.B.Start()
		w.TxIs(p.A, sent.ID, tap.Authorized)
		Equal(t, w.Used(p.B, p.Connection), "100")
	})
}

func TestDeadLettersAreVisibleAndCanBeRetried(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	w.Quiet(p.A, p.B)
	p.B.Stop()
	sent := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "100"), 0))
	w.Advance(71 * time.Hour)
	Equal(t, len(Must(p.A.DeadLetters(ctx, api.Paging{})).Items), 0)
	w.Advance(time.Hour)
	Equal(t, Must(p.A.DeadLetters(ctx, api.Paging{})).Items[0].ID, sent.ID)
	p.B.Start()
	Must(p.A.RetryDeadLetter(ctx, sent.ID))
	w.QuietAfterOutage(p.A)
	w.TxIs(p.A, sent.ID, tap.Authorized)
}

func TestADecidedTransactionShowsOnlyWhatIsStillToDeliver(t *testing.T) {
	w := world.New(t)
	p, ctx := w.NewPair(world.Limited, world.Carrier("http")), t.Context()
	for _, id := range sendTogether(w, p, 20, "") {
		Equal(t, Must(p.A.AwaitTransaction(ctx, id)).Delivery, "")
	}
	sent := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "1"), time.Minute))
	Equal(t, string(sent.State)+sent.Delivery, "authorized")
	p.B.Stop()
	Equal(t, Must(p.A.CancelTransaction(ctx, sent.ID, "")).Delivery != "", true)
}
