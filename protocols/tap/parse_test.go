package tap_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

var now = time.Date(2030, 1, 2, 12, 0, 0, 0, time.UTC) // a Wednesday

func message(kind, body string) []byte {
	return []byte(`{"id":"1","thid":"t","from":"did:example:a","created_time":1,"type":"` + tap.Kind(kind).Type() + `","body":` + body + `}`)
}

func parse(kind, body string) (tap.Body, error) {
	m, err := didcomm.ParseMessage(message(kind, body))
	if err != nil {
		return nil, err
	}
	return tap.Parse(m)
}

const (
	draft     = `{"agent":{"@id":"did:example:a"},"for":"did:example:c","constraints":{"purposes":["SUPP"],"limits":{"daily":"250","currency":"USD"}}}`
	published = `{"@type":"Connect","requester":{"@id":"did:example:a"},"principal":{"@id":"did:example:c"},"agents":[{"@id":"did:example:a"}],
		"constraints":{"purposes":["SUPP"],"limits":{"per_day":"250","currency":"USD"}}}`
	transfer = `{"asset":"eip155:1/slip44:60","amount":"1.5","originator":{"@id":"did:example:c"},"agents":[{"@id":"did:example:a"}]}`
	payment  = `{"currency":"USD","amount":".5","merchant":{"@id":"did:example:m"},"agents":[],"supportedAssets":["eip155:1/slip44:60",{"asset":"EUR","amount":"2"}]}`
)

func TestBothFormsOfConnectReadAlike(t *testing.T) {
	a, b := Must(parse("Connect", draft)).(*tap.Connect), Must(parse("Connect", published)).(*tap.Connect)
	Equal(t, [2]tap.Form{a.Form, b.Form}, [2]tap.Form{tap.Draft, tap.Published})
	for form, member := range map[*tap.Connect]string{a: `"daily":"250"`, b: `"per_day":"250"`} {
		Equal(t, strings.Contains(string(Must(tap.NewMessage("1", form, now)).Body), member), true)
	}
	if a.Form = b.Form; !reflect.DeepEqual(a, b) {
		t.Fatalf("%+v\n%+v", a, b)
	}
}

func TestFaultsAreNamed(t *testing.T) {
	for _, c := range [][4]string{
		{"Connect", draft, `"daily":"250"|"daily":"250","per_day":"251"`, "daily and per_day disagree"},
		{"Connect", draft, `"for"|"principal":{"@id":"did:example:x"},"for"`, "for and principal disagree"},
		{"Connect", draft, `"purposes"|"maxHops":2,"purposes"`, "constraints.maxHops is a constraint that this node cannot enforce"},
		{"Connect", draft, `"daily"|"per_hour"`, "limits.per_hour"},
		{"Connect", draft, `"daily"|"Daily"`, "limits.Daily"},
		{"Connect", draft, `,"currency":"USD"|`, "currency is missing"},
		{"Connect", draft, `"SUPP"|null`, "null"},
		{"Transfer", transfer, `"1.5"|1.5`, "amount"},
		{"Transfer", transfer, `"amount"|"Amount":"9","amount"`, "differs from another only by case"},
		{"Payment", payment, `"merchant"|"seller"`, "merchant.@id"},
		{"AuthorizationRequired", `{"expires":"2030-01-01T00:00:00Z","authorizationUrl":"https://a"}`, `https:|javascript:`, "web address"},
	} {
		Must(parse(c[0], c[1]))
		old, replacement, _ := strings.Cut(c[2], "|")
		if _, err := parse(c[0], strings.Replace(c[1], old, replacement, 1)); err == nil || !strings.Contains(err.Error(), c[3]) {
			t.Errorf("%s: got %v, want %q", c[2], err, c[3])
		}
	}
}

func TestAmounts(t *testing.T) {
	forty := strings.Repeat("9", 40)
	for text, valid := range map[string]bool{
		"1": true, "0.01": true, ".5": true, "007": true, forty + "." + forty: true,
		"": false, "0": false, "0.00": false, "-1": false, "+1": false, "1e3": false, "1.": false, ".": false, "1.2.3": false,
		"1,000": false, " 1": false, "1 1": false, "NaN": false, "١": false, forty + "9": false, "0." + forty + "9": false,
	} {
		if _, err := tap.ParseAmount(text); (err == nil) != valid {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAddressesCompare(t *testing.T) {
	same := func(a, b string) bool {
		return Must(tap.ParseAddress(a)).Canonical() == Must(tap.ParseAddress(b)).Canonical()
	}
	Equal(t, same("eip155:1:0x"+strings.Repeat("aB", 20), "eip155:1:0x"+strings.Repeat("Ab", 20)), true)
	Equal(t, same("eip155:1:0x"+strings.Repeat("ab", 20), "eip155:10:0x"+strings.Repeat("ab", 20)), false)
	Equal(t, same("solana:4sGj:Abc", "solana:4sGj:abc"), false)
	Equal(t, same("payto://iban/de75512108001245126199?receiver-name=X", "PAYTO://IBAN/DE75512108001245126199"), true)
	for _, bad := range []string{"0x" + strings.Repeat("ab", 20), "eip155:1:0x12", "eip155:1", "payto://iban", "payto:iban/1", "payto://u@iban/1"} {
		if _, err := tap.ParseAddress(bad); err == nil {
			t.Errorf("accepted %q", bad)
		}
	}
}

func TestAssetVectors(t *testing.T) {
	for _, path := range Vectors(t, "tap/caip-identifiers/*.json") {
		var vector struct {
			ShouldPass bool
			Message    struct {
				Identifiers []struct{ Asset json.RawMessage }
			}
		}
		OK(t, json.Unmarshal(ReadFile(t, path), &vector))
		Equal(t, len(vector.Message.Identifiers) >= 7, true)
		for _, id := range vector.Message.Identifiers {
			if err := json.Unmarshal(id.Asset, new(tap.Asset)); (err == nil) != vector.ShouldPass {
				t.Errorf("%s: %v", id.Asset, err)
			}
		}
	}
}

// Whatever parses can be written again, and means the same then.
func FuzzParse(f *testing.F) {
	for kind, body := range map[string]string{
		"Connect": draft, "Transfer": transfer, "Payment": payment,
		"Settle":         `{"settlementAddress":"payto://iban/DE1","settlementId":"eip155:1:tx/0x1","amount":"1"}`,
		"ReplaceAgent":   `{"original":"did:example:a","replacement":{"@id":"did:example:b","for":["did:example:c"],"role":"x"}}`,
		"UpdatePolicies": `{"policies":[{"@type":"RequireRelationshipConfirmation","nonce":1}]}`,
	} {
		f.Add(message(kind, body))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := didcomm.ParseMessage(data)
		if err != nil {
			return
		}
		body, err := tap.Parse(m)
		if err != nil {
			return
		}
		again := Must(tap.NewMessage(m.ID, body, now))
		again.From, again.Thread = m.From, "t"
		if first, ok := body.(*tap.Transaction); ok {
			second := Must(tap.Parse(again)).(*tap.Transaction)
			Equal(t, second.Unit()+string(second.Amount), first.Unit()+string(first.Amount))
		}
	})
}

func FuzzIdentifiers(f *testing.F) {
	for _, seed := range []string{"1.5", "eip155:1/erc721:0x" + strings.Repeat("ab", 20) + "/1", "payto://iban/DE1?a=b", "solana:4sGj:Abc"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if amount, err := tap.ParseAmount(text); err == nil {
			Equal(t, amount.Decimal().IsPositive(), true)
		}
		if asset, err := tap.ParseAsset(text); err == nil {
			Equal(t, Must(tap.ParseAsset(asset.Canonical())).Canonical(), asset.Canonical())
		}
		if address, err := tap.ParseAddress(text); err == nil {
			Equal(t, tap.Address(address.Canonical()).Canonical(), address.Canonical())
		}
	})
}
