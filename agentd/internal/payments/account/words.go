package account

import (
	"slices"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Sender is who asks for a connection or spends on it, with what is proved apart from what is claimed.
type Sender struct {
	// Name and ActsFor are claims. DID, and Domain for a did:web, are proved.
	Name, ActsFor string
	DID, Domain   string
	// Vouched is set if anyone trusted vouches for it, and Borrows if its name imitates another peer's.
	Vouched, Borrows bool
}

// SenderOf returns a connection's requester.
func (s *Service) SenderOf(tx *state.Tx, c connections.Connection) Sender {
	view := c.Common().View(tx)
	partner := c.Common().Partner(tx, c.Requester.Name) // That is the name on the page.
	sender := Sender{
		Name: c.Requester.Name, DID: view.Peer,
		Vouched: s.Connections.Trust.Standing(tx, c.Inner.PeerID).Tier > 0, Borrows: partner.Borrows != "",
	}
	if c.Requester.ID != view.Peer {
		sender.ActsFor = c.Requester.ID
	}
	if home, err := did.WebURL(view.Peer); err == nil && strings.HasPrefix(view.Peer, "did:web:") {
		// Whoever can write under a path does not speak for the whole domain.
		sender.Domain = home.Host + strings.TrimSuffix(strings.TrimSuffix(home.Path, "/did.json"), "/.well-known")
	}
	return sender
}

// Terms are a connection's constraints, as a page words them.
type Terms struct {
	tap.Constraints
	Agreement string
	Amounts   []Limit
	// Repeatable is set if no period has a limit.
	Repeatable bool
	Assets     []string
	// Lowered is set on a customer's own page, if other limits are in force than these.
	Lowered bool
}

// A Limit is "100 USD" and "a day".
type Limit struct{ Amount, Per string }

// TermsOf returns what was asked for or approved, which the requester knows too.
func TermsOf(tx *state.Tx, c connections.Connection) Terms {
	terms := Terms{Constraints: c.Constraints, Agreement: c.Agreement, Amounts: limitsIn(c.Constraints.Limits)}
	terms.Repeatable = !slices.ContainsFunc(terms.Amounts, func(l Limit) bool { return l.Per != per[0] })
	for _, asset := range c.Constraints.AllowedAssets {
		terms.Assets = append(terms.Assets, assets.Name(tx, string(asset)))
	}
	return terms
}

var per = [...]string{"a payment", "a day", "a week", "a month", "a year"}

func limitsIn(limits tap.Limits) (worded []Limit) {
	for i, amount := range connections.Amounts(&limits) {
		if *amount != "" {
			worded = append(worded, Limit{money(string(*amount), string(limits.Currency)), per[i]})
		}
	}
	return worded
}

func money(amount, unit string) string { return pages.Figure(amount) + "\u00a0" + unit }

// A permission is what customers call a connection.
type permission struct {
	api.Connection
	Sender Sender
	Terms  Terms
	Live   bool
	// InForce are the limits that payments are held to.
	InForce []Limit
	// EachPayment is the limit in force on one payment, or "".
	EachPayment string
	Meters      []meter
	// Spent stands in for Meters where no period has a limit.
	Spent spent
}

type meter struct {
	Period, Used, Limit, Left string
	Percent                   int64
}

func (s *Service) permission(tx *state.Tx, c connections.Connection) permission {
	p := permission{
		Connection: connections.View(tx, c), Sender: s.SenderOf(tx, c), Terms: TermsOf(tx, c),
		Live: c.State == tap.Authorized, InForce: limitsIn(c.InForce()),
	}
	p.Terms.Lowered = !slices.Equal(p.InForce, p.Terms.Amounts)
	currency := string(p.Limits.Currency)
	if most := p.Limits.PerTransaction; most != "" {
		p.EachPayment = money(string(most), currency)
	}
	for _, u := range p.Usage {
		m := meter{
			Period: "This " + string(u.Period), Used: pages.Used(u.Used, p.Limits.Currency) + "\u00a0" + currency,
			Limit: money(string(u.Limit), currency), Left: pages.Left(u.Left, p.Limits.Currency) + "\u00a0" + currency,
			Percent: decimal.Min(u.Used, u.Limit.Decimal()).Shift(2).Div(u.Limit.Decimal()).Ceil().IntPart(),
		}
		if u.Period == tap.Day {
			m.Period = "Today"
		}
		p.Meters = append(p.Meters, m)
	}
	if p.Meters == nil && p.Live {
		p.Spent = spentThisMonth(tx, c.ID)
	}
	return p
}

// spent is a month's total in each asset. More is set if there were too many payments to add up.
type spent struct {
	Totals []string
	More   bool
}

func spentThisMonth(tx *state.Tx, connectionID string) spent {
	listed, _ := transactions.OnConnection(tx, connectionID, api.Paging{Limit: 500}) // Only a cursor can be wrong.
	start, totals := tap.Month.Start(tx.Now), map[string]decimal.Decimal{}
	for _, t := range listed.Items {
		if !t.Created.Before(start) && (t.State == tap.Authorized || t.State == tap.Settled) {
			totals[t.Unit()] = totals[t.Unit()].Add(t.Amount.Decimal())
		}
	}
	month := spent{More: listed.Next != "" && !listed.Items[len(listed.Items)-1].Created.Before(start)}
	for unit, total := range totals {
		month.Totals = append(month.Totals, pages.Figure(total)+" "+assets.Name(tx, unit))
	}
	slices.Sort(month.Totals)
	return month
}

// A Payment is a transaction, as a statement words it.
type Payment struct {
	api.Transaction
	Figure, UnitName, Status string
	// Void is set if no money moves.
	Void bool
}

var statuses = map[tap.State]string{
	tap.Pending: "Waiting", tap.Authorized: "Approved, not yet paid", tap.Settled: "Paid", tap.Rejected: "Declined",
	tap.Cancelled: "Cancelled", tap.Expired: "Expired", tap.Reverted: "Paid, refund asked for",
}

// paymentOf leaves out the reason of a rejection, which is written for the operator and the requester.
func paymentOf(tx *state.Tx, t api.Transaction) Payment {
	p := Payment{Transaction: t, Figure: pages.Figure(t.Amount), UnitName: assets.Name(tx, t.Unit()), Status: statuses[t.State]}
	p.Void = t.State == tap.Rejected || t.State == tap.Cancelled || t.State == tap.Expired
	switch {
	case t.Refund != nil && t.Refund.State == tap.RefundSettled:
		p.Status = "Refunded"
	case t.Code == tap.CodeConnectionPaused:
		p.Status += " while paused"
	case strings.HasPrefix(string(t.Code), "over_"):
		p.Status += ", over a limit"
	}
	return p
}

// Attached returns the payments that approving a connection would authorize too.
func Attached(tx *state.Tx, c connections.Connection) (waiting []Payment) {
	for _, id := range c.Attached {
		if t, err := transactions.Lookup(tx, id); err == nil && t.State.Undecided() {
			waiting = append(waiting, paymentOf(tx, t))
		}
	}
	return waiting
}
