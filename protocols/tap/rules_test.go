package tap_test

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"
	"github.com/shopspring/decimal"
	"golang.org/x/crypto/sha3"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestPeriodsAreCalendarPeriodsInUTC(t *testing.T) {
	sunday := time.Date(2030, 1, 7, 0, 30, 0, 0, time.FixedZone("east", 3600)) // 23:30 on the 6th in UTC
	for period, want := range map[tap.Period]string{tap.Day: "2030-01-06", tap.Week: "2029-12-31", tap.Month: "2030-01-01", tap.Year: "2030-01-01"} {
		Equal(t, period.Start(sunday).Format(time.RFC3339), want+"T00:00:00Z")
	}
	Equal(t, tap.Week.Start(sunday.Add(time.Hour)).Day(), 7)
}

func TestValuation(t *testing.T) {
	rates := func(unit string) (tap.Amount, bool) {
		price, ok := map[string]tap.Amount{"eip155:1/slip44:60": "2000.1", "EUR": "1.1"}[unit]
		return price, ok
	}
	ether := tap.Transaction{Asset: "eip155:1/slip44:60", Amount: "0.1"}
	declaring := func(amount tap.Amount, currency tap.Currency) tap.Transaction {
		t := ether
		t.DeclaredValue = tap.Money{Amount: amount, Currency: currency}
		return t
	}
	for want, transaction := range map[string]tap.Transaction{
		"200.01 rate ":               ether,
		"200.01 rate":                declaring("1", "USD"),
		"300 declared":               declaring("300", "USD"),
		"330 declared":               declaring("300", "EUR"),
		"5 rate":                     {Currency: "USD", Amount: "5"},
		"2000.1 rate":                {Currency: "USD", Amount: "5", SupportedAssets: []tap.Price{{Unit: "eip155:1/slip44:60", Amount: "1"}}},
		"9 declared bip1:a/slip44:0": {Asset: "bip1:a/slip44:0", Amount: "1", DeclaredValue: tap.Money{Amount: "9", Currency: "USD"}},
	} {
		v, missing := tap.Constraints{}.Value(&transaction, "USD", rates)
		Equal(t, strings.TrimSpace(fmt.Sprint(v.Value, " ", v.Source, " ", missing)), strings.TrimSpace(want))
	}
}

func TestWhatAReservationHolds(t *testing.T) {
	ninety := decimal.NewFromInt(90)
	held, released := tap.Reservation{Value: ninety}, tap.Reservation{Value: ninety, Released: true}
	cancelled, settled := tap.Facts{Authorized: true, Cancelled: true}, tap.Facts{Authorized: true, Cancelled: true, Settled: true}
	for i, c := range []struct {
		r                tap.Reservation
		facts            tap.Facts
		paid             tap.Amount
		want, ifBelieved string
	}{
		{held, tap.Facts{Authorized: true}, "", "90", "90"},
		{held, cancelled, "", "90", "0"},
		{held, tap.Facts{Authorized: true, AuthorizationExpired: true}, "", "90", "0"},
		{released, cancelled, "", "0", "0"},
		{released, settled, "", "90", "90"},
		{held, settled, "1", "90", "30"},
		{held, settled, "6", "180", "180"},
		{held, tap.Facts{Authorized: true, Settled: true, Reverted: true}, "", "90", "90"},
		{held, tap.Facts{Settled: true}, "", "0", "0"},
	} {
		Equal(t, fmt.Sprint(i, c.r.Held(c.facts, "3", c.paid, false), c.r.Held(c.facts, "3", c.paid, true)), fmt.Sprint(i, " ", c.want, " ", c.ifBelieved))
	}
}

func keccak(text []byte) []byte {
	hash := sha3.NewLegacyKeccak256()
	hash.Write(text)
	return hash.Sum(nil)
}

// The account of the private key 1.
const account = "0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf"

func relationshipProof() string {
	text := "a.example wants you to sign in with your Ethereum account:\n" + account +
		"\n\nI act for you\n\nURI: did:example:vasp\nVersion: 1\nChain ID: 1\nNonce: 7\nIssued At: 2030-01-01T00:00:00Z\nExpiration Time: 2030-02-01T00:00:00Z"
	compact := ecdsa.SignCompact(secp256k1.PrivKeyFromBytes([]byte{1}), keccak(fmt.Appendf(nil, "\x19Ethereum Signed Message:\n%d%s", len(text), text)), false)
	return fmt.Sprintf(`{"h":{"t":"eip4361"},"p":{"domain":"a.example","iss":"did:pkh:eip155:1:%s","aud":"did:example:vasp","version":"1","nonce":"7",
		"iat":"2030-01-01T00:00:00Z","exp":"2030-02-01T00:00:00Z","statement":"I act for you"},"s":{"t":"eip191","s":"0x%s"}}`,
		account, hex.EncodeToString(append(compact[1:], compact[0])))
}

var walletAgent = tap.Agent{ID: "did:pkh:eip155:1:" + strings.ToLower(account), For: tap.Strings{"did:example:vasp"}}

func TestRelationshipProof(t *testing.T) {
	proof := relationshipProof()
	OK(t, tap.VerifyRelationship([]byte(proof), walletAgent, now))
	for name, err := range map[string]error{
		"altered":       tap.VerifyRelationship([]byte(strings.Replace(proof, "for you", "for them", 1)), walletAgent, now),
		"expired":       tap.VerifyRelationship([]byte(proof), walletAgent, now.AddDate(0, 1, 0)),
		"another party": tap.VerifyRelationship([]byte(proof), tap.Agent{ID: walletAgent.ID, For: tap.Strings{"did:example:other"}}, now),
		"another agent": tap.VerifyRelationship([]byte(proof), tap.Agent{ID: "did:example:x", For: walletAgent.For}, now),
	} {
		if err == nil {
			t.Errorf("%s: verified", name)
		}
	}
}

func FuzzRelationshipProof(f *testing.F) {
	f.Add(relationshipProof())
	f.Fuzz(func(t *testing.T, proof string) {
		stranger := tap.Agent{ID: walletAgent.ID, For: tap.Strings{"did:example:stranger"}}
		Equal(t, tap.VerifyRelationship([]byte(proof), stranger, now) != nil, true)
	})
}
