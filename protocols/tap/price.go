package tap

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/internal/strictjson"
)

// A Price is an asset or currency that can settle a Payment and, if it is not
// one for one, how much of it.
type Price struct {
	Unit   string `json:"asset"`
	Amount Amount `json:"amount,omitempty"`
	// Expires is when the price ends, if that is before the Payment does.
	Expires Time `json:"expires,omitzero"`
}

// UnmarshalJSON reads a bare asset or a priced one.
func (p *Price) UnmarshalJSON(data []byte) error {
	type object Price
	var target any = (*object)(p)
	if data[0] == '"' {
		target = &p.Unit
	}
	if err := strictjson.Decode(data, target); err != nil {
		return err
	}
	// TAIP-14's own example names a token by its contract's account.
	if account := Address(p.Unit); strings.HasPrefix(p.Unit, evmPrefix) && !strings.Contains(p.Unit, "/") {
		p.Unit = account.Chain() + "/erc20" + strings.TrimPrefix(p.Unit, account.Chain())
	}
	_, err := ParseUnit(p.Unit)
	return err
}

// MarshalJSON writes a bare asset where there is no price.
func (p Price) MarshalJSON() ([]byte, error) {
	type object Price
	if p.Amount == "" {
		return strictjson.Marshal(p.Unit)
	}
	return strictjson.Marshal(object(p))
}

// ParseUnit checks an asset or a currency, and returns its canonical spelling.
func ParseUnit(text string) (string, error) {
	if _, err := parseCurrency(text); err == nil {
		return text, nil
	}
	asset, err := ParseAsset(text)
	return asset.Canonical(), err
}

// Asset returns the price's unit as an asset, which a currency is too.
func (p Price) Asset() Asset {
	if _, err := parseCurrency(p.Unit); err == nil {
		return Asset(fiatPrefix + p.Unit)
	}
	return Asset(p.Unit)
}

// Rates gives the price of one unit in a currency, if that is known.
type Rates func(unit string, in Currency) (Amount, bool)

func (r Rates) of(unit string, in Currency) (decimal.Decimal, bool) {
	if unit == string(in) {
		return decimal.NewFromInt(1), true
	}
	price, ok := r(unit, in)
	return price.Decimal(), ok
}

// A Choice is the one of a Payment's supported assets that should settle it.
type Choice struct {
	Price
	// Unpriced is set if the Payment gives no amount in that asset, and the asset
	// is not worth about one of the Payment's currency. Amount is then by the rates.
	Unpriced bool
	// Expired is set if every allowed asset's price has expired.
	Expired bool
}

// Choose picks the asset that settles a Payment in a currency. Of those that are
// allowed and have not expired, it prefers one that is priced, then one that has an
// address, then one that the rates can value, and then the merchant's order.
func (c Constraints) Choose(t *Transaction, now time.Time, rates Rates) (best Choice, ok bool) {
	addresses := t.Addresses()
	if len(addresses) == 0 {
		addresses = c.AllowedSettlementAddresses
	}
	bestRank := -1
	for _, option := range t.SupportedAssets {
		asset := option.Asset()
		if !c.allowsAsset(asset) {
			continue
		}
		worth, known := c.worth(asset, t.Currency, rates)
		atPar := known && AtPar(worth)
		choice := Choice{Price: option, Unpriced: option.Amount == "" && known && !atPar, Expired: option.Expires.Passed(now)}
		if choice.Unpriced {
			choice.Amount = convert(t.Amount, worth)
		}
		_, valued := rates.of(asset.Canonical(), cmp.Or(c.Limits.Currency, t.Currency))
		rank := rankOf(
			!choice.Expired,
			!choice.Unpriced,
			slices.ContainsFunc(addresses, func(a Address) bool { return a.Fits(asset) }),
			valued || !c.Limits.Any(),
			option.Amount != "" || atPar,
		)
		if rank > bestRank {
			best, bestRank = choice, rank
		}
	}
	return best, bestRank >= 0
}

// rankOf orders by merits, each of which outweighs all that follow it.
func rankOf(merits ...bool) (rank int) {
	for _, merit := range merits {
		rank *= 2
		if merit {
			rank++
		}
	}
	return rank
}

// parTolerance is how far from one unit of a currency an asset may be, and count as one for one.
var parTolerance = decimal.New(5, -2)

// AtPar reports whether an asset with this price counts as one for one with the price's currency.
func AtPar(price decimal.Decimal) bool {
	return price.Sub(decimal.NewFromInt(1)).Abs().LessThanOrEqual(parTolerance)
}

// worth returns what one of an asset is worth in a currency, if the rates can tell.
func (c Constraints) worth(asset Asset, currency Currency, rates Rates) (decimal.Decimal, bool) {
	for _, in := range []Currency{currency, c.Limits.Currency} {
		ofAsset, assetKnown := rates.of(asset.Canonical(), in)
		ofCurrency, currencyKnown := rates.of(string(currency), in)
		if assetKnown && currencyKnown {
			return ofAsset.DivRound(ofCurrency, 3*MaxDigits), true
		}
	}
	return decimal.Zero, false
}

// convert returns how much of an asset an amount buys, rounded down to eight places but above zero.
func convert(amount Amount, worth decimal.Decimal) Amount {
	const places = 8
	bought, _ := amount.Decimal().QuoRem(worth, places)
	return Amount(decimal.Max(bought, decimal.New(1, -places)).String())
}
