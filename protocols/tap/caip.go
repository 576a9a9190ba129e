package tap

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
)

const (
	chainPattern = `[-a-z0-9]{3,8}:[-_a-zA-Z0-9]{1,32}`
	evmPrefix    = "eip155:"
	fiatPrefix   = "iso4217:"
)

var (
	tokenID     = regexp.MustCompile(`^[0-9B-DF-HJ-NP-TV-XZ]{9}$`) // ISO 24165
	paytoTarget = regexp.MustCompile(`^[a-zA-Z][-.a-zA-Z0-9]*$`)
)

// These checks run on every record that is read, so they use no regular expression.

const (
	lowerOrDigit  = "abcdefghijklmnopqrstuvwxyz0123456789"
	letterOrDigit = lowerOrDigit + "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
)

func madeOf(text, allowed string, shortest, longest int) bool {
	return len(text) >= shortest && len(text) <= longest && strings.TrimLeft(text, allowed) == ""
}

func isNamespace(text string) bool { return madeOf(text, "-"+lowerOrDigit, 3, 8) }

func isReference(text string, longest int) bool { return madeOf(text, "-.%"+letterOrDigit, 1, longest) }

func isChainID(text string) bool {
	namespace, reference, _ := strings.Cut(text, ":")
	return isNamespace(namespace) && madeOf(reference, "-_"+letterOrDigit, 1, 32)
}

func isEVMAddress(text string) bool {
	digits, ok := strings.CutPrefix(text, "0x")
	return ok && madeOf(digits, "0123456789abcdefABCDEF", 40, 40)
}

// An Asset is a CAIP-19 asset id, an ISO 24165 digital token identifier, or a
// currency as in iso4217:EUR.
type Asset string

// ParseAsset checks an asset id.
func ParseAsset(text string) (Asset, error) {
	chain, rest, _ := strings.Cut(text, "/")
	rest, token, hasToken := strings.Cut(rest, "/")
	kind, contract, _ := strings.Cut(rest, ":")
	onEVM := strings.HasPrefix(chain, evmPrefix)
	switch {
	case !strings.Contains(text, ":") && tokenID.MatchString(text), Asset(text).IsFiat():
	case !isChainID(chain) || !isNamespace(kind) || !isReference(contract, 128) || (hasToken && !isReference(token, 78)):
		return "", fmt.Errorf("%.80q is not an asset: use a CAIP-19 id such as eip155:1/slip44:60", text)
	case onEVM && strings.HasPrefix(kind, "erc") && !isEVMAddress(contract):
		return "", fmt.Errorf("%.80q is not an asset: its contract must be 0x and 40 hex digits", text)
	case onEVM && strings.Trim(token, "0123456789") != "":
		return "", fmt.Errorf("%.80q is not an asset: its token id must be a number", text)
	}
	return Asset(text), nil
}

// UnmarshalText is [ParseAsset].
func (a *Asset) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAsset(string(text))
	return err
}

// Canonical returns the spelling by which assets are compared. A currency's is its bare code.
func (a Asset) Canonical() string { return foldEVM(strings.TrimPrefix(string(a), fiatPrefix)) }

// Same reports whether two ids name one asset.
func (a Asset) Same(other Asset) bool { return a.Canonical() == other.Canonical() }

// IsFiat reports whether the asset is a currency.
func (a Asset) IsFiat() bool {
	code, prefixed := strings.CutPrefix(string(a), fiatPrefix)
	if !prefixed {
		return false
	}
	_, err := parseCurrency(code)
	return err == nil
}

// Chain returns the CAIP-2 id of the asset's chain.
func (a Asset) Chain() string {
	chain, _, _ := strings.Cut(string(a), "/")
	return chain
}

func (a Asset) isToken() bool { return strings.Count(string(a), "/") == 2 }

// foldEVM lowers the case of an id on an EVM chain, where case is only a
// checksum. On other chains it is part of the address.
func foldEVM(id string) string {
	if strings.HasPrefix(strings.TrimPrefix(id, pkhPrefix), evmPrefix) {
		return strings.ToLower(id)
	}
	return id
}

// An Address is where funds settle: a CAIP-10 account or an RFC 8905 payto URI.
type Address string

// ParseAddress checks an address.
func ParseAddress(text string) (Address, error) {
	if a := Address(text); a.isPayto() {
		u, err := url.Parse(text)
		if err != nil || len(text) > 1024 || u.User != nil || u.Fragment != "" || !paytoTarget.MatchString(u.Host) || len(u.Path) < 2 {
			return "", fmt.Errorf("%.80q is not an address: a payto URI is like payto://iban/DE75512108001245126199", text)
		}
		return a, nil
	}
	chain := Address(text).Chain()
	account := strings.TrimPrefix(text, chain+":")
	if !isChainID(chain) || !isReference(account, 128) {
		return "", fmt.Errorf("%.80q is not an address: use a CAIP-10 account such as eip155:1:0x…, or a payto URI", text)
	}
	if strings.HasPrefix(chain, evmPrefix) && !isEVMAddress(account) {
		return "", fmt.Errorf("%.80q is not an address: an EVM account is 0x and 40 hex digits", text)
	}
	return Address(text), nil
}

// UnmarshalText is [ParseAddress].
func (a *Address) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddress(string(text))
	return err
}

func (a Address) isPayto() bool { return len(a) > 6 && strings.EqualFold(string(a[:6]), "payto:") }

// Chain returns the CAIP-2 id of the address's chain, or "" for a payto URI.
func (a Address) Chain() string {
	if i := strings.LastIndexByte(string(a), ':'); i >= 0 && !a.isPayto() {
		return string(a[:i])
	}
	return ""
}

// Canonical returns the spelling by which addresses are compared. A payto
// URI's options, such as a name or a message, do not change the account.
func (a Address) Canonical() string {
	if !a.isPayto() {
		return foldEVM(string(a))
	}
	u, err := url.Parse(string(a))
	if err != nil {
		return string(a)
	}
	target, path := strings.ToLower(u.Host), u.EscapedPath()
	if target == "iban" {
		path = strings.ToUpper(path)
	}
	return "payto://" + target + path
}

// Same reports whether two addresses are one account.
func (a Address) Same(other Address) bool { return a.Canonical() == other.Canonical() }

// Fits reports whether an asset can be paid to the address: a currency to a payto
// URI, and a chain's asset on that chain. Any other asset, or none, fits anything.
func (a Address) Fits(asset Asset) bool {
	if asset.IsFiat() {
		return a.isPayto()
	}
	return !strings.Contains(string(asset), "/") || a.Chain() == asset.Chain()
}
