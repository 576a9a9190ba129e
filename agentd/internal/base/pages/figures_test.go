package pages

import (
	"testing"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/protocols/tap"
)

func TestRoundingNeverShowsMoreLeft(t *testing.T) {
	for _, c := range [][5]string{
		{"38040.1200001", "USD", "38,040.1200001", "38,040.13", "38,040.12"},
		{"15324.6", "USD", "15,324.60", "15,324.60", "15,324.60"},
		{"0.999", "EUR", "0.999", "1", "0.99"},
		{"0.0012", "BTC", "0.0012", "0.0012", "0.0012"},
		{"0.0012", "XAU", "0.0012", "0.0012", "0.0012"},
	} {
		value, currency := decimal.RequireFromString(c[0]), tap.Currency(c[1])
		if got := [5]string{c[0], c[1], Figure(value), Used(value, currency), Left(value, currency)}; got != c {
			t.Errorf("got %q, want %q", got, c)
		}
	}
}
