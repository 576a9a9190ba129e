package tap

import (
	"fmt"
	"strings"

	"github.com/shopspring/decimal"
)

// MaxDigits is how many digits an amount may have on each side of its point.
const MaxDigits = 40

// An Amount is an exact decimal above zero, kept as it was written: digits and
// at most one point. The empty Amount means none.
type Amount string

// ParseAmount checks an amount.
func ParseAmount(text string) (Amount, error) {
	whole, fraction, hasPoint := strings.Cut(text, ".")
	digits := whole + fraction
	switch {
	case len(whole) > MaxDigits || len(fraction) > MaxDigits:
		return "", fmt.Errorf("an amount may have %d digits on each side of the point", MaxDigits)
	case digits == "" || strings.Trim(digits, "0123456789") != "" || (hasPoint && fraction == ""):
		return "", fmt.Errorf("%q is not an amount: write digits and at most one point, such as 1234.50", text)
	case strings.Trim(digits, "0") == "":
		return "", fmt.Errorf("%q is not an amount: it must be above zero", text)
	}
	return Amount(text), nil
}

// UnmarshalText is [ParseAmount].
func (a *Amount) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAmount(string(text))
	return err
}

// Decimal returns the amount's value, or zero if there is none.
func (a Amount) Decimal() decimal.Decimal {
	value, err := decimal.NewFromString(string(a))
	if err != nil {
		return decimal.Zero
	}
	return value
}

// A Currency is a three-letter ISO 4217 code.
type Currency string

// parseCurrency checks the form of a currency code.
func parseCurrency(text string) (Currency, error) {
	if len(text) != 3 || strings.Trim(text, upperCase) != "" {
		return "", fmt.Errorf("%.20q is not a currency: use a three-letter ISO 4217 code such as USD", text)
	}
	return Currency(text), nil
}

// UnmarshalText reads a three-letter code.
func (c *Currency) UnmarshalText(text []byte) (err error) {
	*c, err = parseCurrency(string(text))
	return err
}

const upperCase = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

// A Purpose is an ISO 20022 purpose or category purpose code (TAIP-13). Only
// its form is checked, because ISO changes the list every quarter.
type Purpose string

// parsePurpose checks the form of a purpose code.
func parsePurpose(text string) (Purpose, error) {
	if text == "" || len(text) > 4 || strings.Trim(text, upperCase+"0123456789") != "" {
		return "", fmt.Errorf("%.20q is not a purpose: use an ISO 20022 code of up to four capitals, such as SUPP", text)
	}
	return Purpose(text), nil
}

// UnmarshalText reads an ISO 20022 code.
func (p *Purpose) UnmarshalText(text []byte) (err error) {
	*p, err = parsePurpose(string(text))
	return err
}

// Money is an amount of a currency.
type Money struct {
	Amount   Amount   `json:"amount"`
	Currency Currency `json:"currency"`
}
