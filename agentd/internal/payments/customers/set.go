package customers

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/internal/ivms101"
	"github.com/peeragent/agentd/protocols/tap"
)

const mostAddresses = 256

// Set makes a customer's record, or changes what is given of it.
func (s Service) Set(ctx context.Context, id string, change api.CustomerChange) (api.Customer, error) {
	if err := checkID(id); err != nil {
		return api.Customer{}, err
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Customer, error) {
		c, known := Find(tx, id)
		event := "customer.changed"
		if !known {
			c, event = Customer{ID: id, Reference: state.NewID(), Created: tx.Now}, "customer.created"
		}
		if change.Name != nil {
			c.Name = strings.TrimSpace(*change.Name)
		}
		if change.AcceptDeposits != nil {
			c.AcceptDeposits = *change.AcceptDeposits
		}
		if err := cmp.Or(c.setIdentity(tx, change), c.setAddresses(tx, change), s.setLimits(tx, &c, change)); err != nil {
			return api.Customer{}, err
		}
		c.Updated = tx.Now
		table.Put(tx, state.PartyKey(id), c)
		events.Append(tx, event, c.Reference, describe(c, change))
		timers.Reconsider(tx)
		return view(tx, c), nil
	})
}

// describe says what a change touched, with no personal value.
func describe(c Customer, change api.CustomerChange) events.Data {
	data := events.Data{}
	if change.Name != nil {
		data["name"] = "changed"
	}
	if len(change.Identity) > 0 || change.RemoveIdentity {
		data["identity"] = "changed"
	}
	if len(change.Addresses)+len(change.RemoveAddresses) > 0 {
		data["addresses"] = "changed"
	}
	if change.AcceptDeposits != nil {
		data["accept_deposits"] = fmt.Sprint(c.AcceptDeposits)
	}
	if change.Limits != (tap.Limits{}) || len(change.RemoveLimits) > 0 {
		data["currency"] = string(c.Limits.Currency)
		for name, limit := range byName(&c.Limits) {
			data[name] = cmp.Or(string(*limit), "none")
		}
	}
	return data
}

func (c *Customer) setIdentity(tx *state.Tx, change api.CustomerChange) error {
	switch given := len(change.Identity) > 0; {
	case given && change.RemoveIdentity:
		return fault.Invalid("give an identity or remove it, not both")
	case given:
		person, err := ivms101.Read(change.Identity)
		if err != nil {
			return fault.InvalidMember("ivms101", "is not valid: %v", err)
		}
		identities.Put(tx, c.Reference, state.Seal(tx, c.label(), person))
	case change.RemoveIdentity:
		identities.Delete(tx, c.Reference)
	}
	return nil
}

func (c *Customer) setAddresses(tx *state.Tx, change api.CustomerChange) error {
	for _, address := range change.RemoveAddresses {
		if !slices.ContainsFunc(c.Addresses, address.Same) {
			return fault.Conflict("%s is not one of the customer's addresses", address)
		}
		c.Addresses = slices.DeleteFunc(c.Addresses, address.Same)
		byAddress.Delete(tx, addressKey(address))
	}
	for _, address := range change.Addresses {
		if i := slices.IndexFunc(c.Addresses, address.Same); i >= 0 {
			c.Addresses[i] = address
			continue
		}
		if other, taken := ByAddress(tx, address); taken {
			return fault.Conflict("%s belongs to the customer %s; take it away there with --remove-address", address, other.ID)
		}
		c.Addresses = append(c.Addresses, address)
		byAddress.Put(tx, addressKey(address), state.PartyKey(c.ID))
	}
	if len(c.Addresses) > mostAddresses {
		return fault.Invalid("a customer may have %d addresses at most", mostAddresses)
	}
	return nil
}

func byName(l *tap.Limits) map[string]*tap.Amount {
	return map[string]*tap.Amount{
		"per_transaction": &l.PerTransaction, "per_day": &l.PerDay, "per_week": &l.PerWeek,
		"per_month": &l.PerMonth, "per_year": &l.PerYear,
	}
}

// setLimits changes the limits. A new currency or a new period starts a new account,
// since the old one holds only what the old limits needed.
func (s Service) setLimits(tx *state.Tx, c *Customer, change api.CustomerChange) error {
	currency := cmp.Or(change.Limits.Currency, c.Limits.Currency)
	newCurrency := currency != c.Limits.Currency
	recount := newCurrency
	given := byName(&change.Limits)
	var kept []string
	for name, limit := range byName(&c.Limits) {
		switch removed := slices.Contains(change.RemoveLimits, name); {
		case removed && *given[name] != "":
			return fault.Invalid("give the limit %s or remove it, not both", name)
		case removed:
			*limit = ""
		case *given[name] != "":
			recount = recount || *limit == ""
			*limit = *given[name]
		case *limit != "":
			kept = append(kept, name)
		}
	}
	slices.Sort(kept)
	switch {
	case !c.Limits.Any() && change.Limits.Currency != "":
		return fault.Invalid("a currency needs a limit, such as --daily N")
	case !c.Limits.Any():
		c.Limits = tap.Limits{}
		c.closeAccount(tx)
		return nil
	case currency == "":
		return fault.Invalid("limits need a currency, such as --currency USD")
	case newCurrency && len(kept) > 0:
		return fault.Conflict("the limits are in %s; to change that to %s, give or remove each of these too: %s",
			c.Limits.Currency, currency, strings.Join(kept, ", "))
	case !recount:
		return nil
	}
	c.closeAccount(tx)
	c.Limits.Currency, c.Account = currency, ledger.Open(tx)
	return s.Spending.Recount(tx, *c)
}

func (c *Customer) closeAccount(tx *state.Tx) {
	if c.Account != "" {
		ledger.Close(tx, c.Account)
		c.Account = ""
	}
}
