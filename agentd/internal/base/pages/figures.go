package pages

import (
	"fmt"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

// Figure groups the digits of an amount, and never rounds it. A lone decimal gets its second.
func Figure(amount any) string {
	grouped := tap.Grouped(fmt.Sprint(amount))
	if _, decimals, _ := strings.Cut(grouped, "."); len(decimals) == 1 {
		return grouped + "0"
	}
	return grouped
}

// Used is the [Figure] of what counts against a limit, rounded up to a cent.
func Used(value decimal.Decimal, currency tap.Currency) string {
	return inCents(value, currency, decimal.Decimal.RoundCeil)
}

// Left is the [Figure] of what a limit still allows, rounded down to a cent.
func Left(value decimal.Decimal, currency tap.Currency) string {
	return inCents(value, currency, decimal.Decimal.RoundFloor)
}

// inCents leaves a value in a coin or a metal as it is, since a hundredth of those is too coarse.
func inCents(value decimal.Decimal, currency tap.Currency, round func(decimal.Decimal, int32) decimal.Decimal) string {
	isMetal := currency == "XAU" || currency == "XAG" || currency == "XPT" || currency == "XPD"
	if symbols.IsCurrency(string(currency)) && !isMetal {
		value = round(value, 2)
	}
	return Figure(value)
}
