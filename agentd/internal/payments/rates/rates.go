// Package rates is the operator's table of what assets are worth.
package rates

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/protocols/tap"
)

var table = state.NewMemo[api.Rate]("rates") // unit|currency

// In returns the look-up of usable prices in a currency.
func In(tx *state.Tx, currency tap.Currency) func(unit string) (tap.Amount, bool) {
	return func(unit string) (tap.Amount, bool) {
		rate, ok := table.Peek(tx, state.Key(unit, string(currency)))
		return rate.Price, ok && (rate.MaxAge.Duration == 0 || tx.Now.Sub(rate.Set) <= rate.MaxAge.Duration)
	}
}

// A Service lets the operator keep the table.
type Service struct{ DB *state.DB }

// Set records a price.
func (s Service) Set(ctx context.Context, rate api.Rate) (api.Rate, error) {
	resolved, err := state.Read(ctx, s.DB, func(tx *state.Tx) (string, error) { return assets.ResolveUnit(tx, rate.Asset) })
	if err != nil {
		return rate, err
	}
	rate.Asset, rate.AssetName = resolved, ""
	unit, err := tap.ParseUnit(rate.Asset)
	if err != nil {
		return rate, fault.Invalid("%v", err)
	}
	if unit == string(rate.Currency) || rate.Currency == "" || rate.Price == "" {
		return rate, fault.Invalid("a rate needs an asset, another currency and a price")
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Rate, error) {
		if _, usable := In(tx, rate.Currency)(unit); !usable {
			timers.Reconsider(tx)
		}
		rate.Set = tx.Now
		table.Put(tx, state.Key(unit, string(rate.Currency)), rate)
		events.Append(tx, "rate.set", unit, events.Data{"currency": string(rate.Currency), "price": string(rate.Price), "max_age": rate.MaxAge.String()})
		return view(tx, rate), nil
	})
}

// Remove deletes a price, after which transactions in that asset wait for a person.
func (s Service) Remove(ctx context.Context, asset, currency string) (api.Rate, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Rate, error) {
		unit, err := removable(tx, asset, currency)
		if err != nil {
			return api.Rate{}, err
		}
		rate, ok := table.Get(tx, state.Key(unit, currency))
		if !ok {
			return rate, fault.NotFound("rate", asset+" in "+currency, "rate list")
		}
		table.Delete(tx, state.Key(unit, currency))
		events.Append(tx, "rate.removed", unit, events.Data{"currency": currency})
		return view(tx, rate), nil
	})
}

// List returns a page of prices, by asset.
func (s Service) List(ctx context.Context, paging api.Paging) (api.Page[api.Rate], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Rate], error) {
		return state.List(tx, table.Table, state.All(), paging, func(_ string, rate api.Rate) (api.Rate, bool) {
			return view(tx, rate), true
		})
	})
}

// All returns the look-up of usable prices in any currency.
func All(tx *state.Tx) tap.Rates {
	return func(unit string, in tap.Currency) (tap.Amount, bool) { return In(tx, in)(unit) }
}

// Currencies returns those that a unit has a price in, usable or not.
func Currencies(tx *state.Tx, unit string) (currencies []tap.Currency) {
	for _, key := range table.Keys(tx, state.Prefix(unit), -1) {
		currencies = append(currencies, tap.Currency(state.LastPart(key)))
	}
	return currencies
}

func view(tx *state.Tx, rate api.Rate) api.Rate {
	rate.AssetName = assets.Name(tx, rate.Asset)
	return rate
}

// removable returns the unit that text means. A rate that is stored under three
// letters is found by them, although they may be a symbol too.
func removable(tx *state.Tx, text, currency string) (string, error) {
	if !table.Has(tx, state.Key(text, currency)) {
		resolved, err := assets.ResolveUnit(tx, text)
		if err != nil {
			return "", err
		}
		text = resolved
	}
	return tap.ParseUnit(text)
}
