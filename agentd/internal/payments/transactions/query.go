package transactions

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/protocols/tap"
)

// A query is a filter that has been read.
type query struct {
	api.ThreadFilter
	connection, peerID string
	// sender, if set, is the only caller whose transactions are wanted.
	sender *access.Caller
	// since and until are both included.
	since, until time.Time
	least, most  decimal.Decimal
	// text is what to search for, folded.
	text string
	// named remembers, by a peer's or a party's id, whether its names have the text.
	named map[string]bool
}

func newQuery(tx *state.Tx, filter api.ThreadFilter) (*query, error) {
	filter.Customer = strings.TrimSpace(filter.Customer)
	q := &query{ThreadFilter: filter, text: fold(strings.TrimSpace(filter.Search)), named: map[string]bool{}}
	if err := cmp.Or(q.readDates(), q.readAmounts()); err != nil {
		return nil, err
	}
	if filter.Customer != "" && !strings.Contains(filter.Customer, ":") {
		return nil, fault.Invalid("customer: %.80q is not a customer's id; to find a name, search for it as text", filter.Customer)
	}
	if filter.Connection != "" {
		c, err := connections.Lookup(tx, filter.Connection)
		if err != nil {
			return nil, err
		}
		q.connection = c.ID
	}
	if filter.Peer != "" {
		peer, err := peers.Resolve(tx, strings.TrimSpace(filter.Peer))
		if err != nil {
			return nil, err
		}
		q.peerID = peer.ID
	}
	return q, nil
}

func (q *query) readDates() (err error) {
	if q.since, _, err = readPeriod("since", q.Since); err != nil {
		return err
	}
	if _, q.until, err = readPeriod("until", q.Until); err != nil {
		return err
	}
	if q.Since != "" && q.Until != "" && q.until.Before(q.since) {
		return fault.InvalidMember("since", "(%s) is after until (%s)", q.Since, q.Until)
	}
	return nil
}

// readPeriod returns the first and the last instant of the day, minute or second that text names.
func readPeriod(name, text string) (first, last time.Time, err error) {
	if text == "" {
		return first, last, nil
	}
	stamp := strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for layout, length := range map[string]time.Duration{
		time.DateOnly:      24 * time.Hour,
		"2006-01-02T15:04": time.Minute, "2006-01-02T15:04Z07:00": time.Minute,
		"2006-01-02T15:04:05": time.Second, time.RFC3339: time.Second,
	} {
		start, err := time.Parse(layout, stamp)
		switch {
		case err != nil:
		case strings.Contains(stamp, "."):
			return start, start, nil
		default:
			return start, start.Add(length - 1), nil
		}
	}
	return first, last, fault.InvalidMember(name,
		"is not valid: %q is not a day such as 2026-03-31, or a time such as 2026-03-31T14:00:00Z", text)
}

func (q *query) readAmounts() (err error) {
	if q.least, err = readBound("min", q.Min); err != nil {
		return err
	}
	if q.most, err = readBound("max", q.Max); err != nil {
		return err
	}
	if q.Max != "" && q.most.LessThan(q.least) {
		return fault.InvalidMember("min", "(%s) is above max (%s)", q.Min, q.Max)
	}
	return nil
}

var zero = regexp.MustCompile(`^0+(\.0+)?$`)

func readBound(name, text string) (decimal.Decimal, error) {
	if text == "" || zero.MatchString(text) {
		return decimal.Zero, nil
	}
	amount, err := tap.ParseAmount(strings.TrimSpace(text))
	if err != nil {
		return decimal.Zero, fault.InvalidMember(name, "is not valid: %v", err)
	}
	return amount.Decimal(), nil
}

// selects reports whether a record meets every part of the query.
func (q *query) selects(tx *state.Tx, r *record) bool {
	switch {
	case q.sender != nil && !r.sentBy(tx),
		q.sender != nil && !q.sender.Has(access.Send.On(r.Connection)),
		q.Flagged && len(r.Flags) == 0,
		q.State != "" && r.State != q.State,
		q.Role != "" && r.Role != q.Role,
		q.connection != "" && r.Connection != q.connection,
		q.peerID != "" && r.Inner.PeerID != q.peerID,
		q.Since != "" && r.Created.Before(q.since),
		q.Until != "" && r.Created.After(q.until),
		q.Min != "" && r.Amount.Decimal().LessThan(q.least),
		q.Max != "" && r.Amount.Decimal().GreaterThan(q.most),
		q.Customer != "" && !r.concerns(tx, q.Customer):
		return false
	}
	return q.text == "" || q.mentioned(tx, r)
}

func (r *record) concerns(tx *state.Tx, customer string) bool {
	if r.Erased {
		return false
	}
	return tap.SameID(r.Originator.ID, customer) || tap.SameID(r.Beneficiary.ID, customer) || tap.SameID(r.principal(tx), customer)
}

// mentioned looks for the text in what a caller with the scope "read" is shown. It opens nothing that is sealed.
func (q *query) mentioned(tx *state.Tx, r *record) bool {
	if q.in(r.texts()...) {
		return true
	}
	withPeer := q.inNames(r.Inner.PeerID, func() []string {
		peer, _ := peers.Peek(tx, r.Inner.PeerID)
		return []string{peer.DID, peer.Label, peer.Name}
	})
	return withPeer || slices.ContainsFunc([]string{r.Originator.ID, r.Beneficiary.ID}, func(id string) bool {
		return q.inNames(id, func() []string {
			customer, _ := customers.Find(tx, id)
			return []string{customer.Name}
		})
	})
}

func (q *query) inNames(id string, names func() []string) bool {
	found, known := q.named[id]
	if !known {
		found = q.in(names()...)
		q.named[id] = found
	}
	return found
}

func (q *query) in(texts ...string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(fold(text), q.text) })
}

// texts returns the parts of the record itself that a search reads.
func (r *record) texts() []string {
	texts := []string{
		r.ID, r.ThreadID, r.Reference, r.Memo, tap.MemoHash(r.requestID()), r.Invoice.URL(),
		string(r.SettlementID), string(r.destination()), string(r.PaidTo), string(r.RevertAddress),
	}
	for _, party := range []tap.Party{r.Originator, r.Beneficiary} {
		texts = append(texts, party.ID, party.Name, party.Account, party.LEI)
	}
	for _, address := range r.terms().Addresses() {
		texts = append(texts, string(address))
	}
	if invoice, _ := r.Invoice.Read(); invoice != nil {
		texts = append(texts, invoice.ID, invoice.Order.ID)
	}
	if r.Inner.Facts.Reverted {
		texts = append(texts, string(r.refund().SettlementID))
	}
	return texts
}

// fold gives one spelling to texts that differ only in case, or in how their accents are encoded.
func fold(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		return strings.ToLower(text)
	}
	return norm.NFC.String(cases.Fold().String(text))
}
