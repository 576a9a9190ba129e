package tap_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/internal/strictjson"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

func partyWith(t *testing.T, members string) (p tap.Party) {
	t.Helper()
	OK(t, strictjson.Unmarshal([]byte(`{"@id":"did:eg:a",`+members+`}`), &p))
	return p
}

func TestAPartyKeepsItsMembersAndWithholdsIdentity(t *testing.T) {
	for members, withheld := range map[string]string{
		`"url":"u","logo":"l","mcc":5812,"cc:addressCountry":"de","@context":{"cc":"c"}`:  "",
		`"@type":"https://schema.org/Organization","email":"e","nationalIdentifier":{}`:   "nationalIdentifier",
		`"@type":["Organization","Person"],"email":"e","telephone":"t"`:                   "email telephone",
		`"email":"e","shoeSize":44.50,"description":{"born":"1990"}`:                      "description email shoeSize",
		`"name":[{"primaryIdentifier":"Lee","secondaryIdentifier":"Al"}],"nameHash":"ab"`: "name",
	} {
		whole := partyWith(t, members)
		public, names := whole.Split(false)
		Equal(t, strings.Join(names, " "), withheld)
		Equal(t, whole.HasIdentity(), withheld != "")
		Equal(t, public.HasIdentity(), false)
		Equal(t, public.Add(whole), whole)
		var again tap.Party
		OK(t, strictjson.Unmarshal(Must(strictjson.Marshal(whole)), &again))
		Equal(t, again, whole)
	}
	_, ofMerchant := partyWith(t, `"email":"e"`).Split(true)
	Equal(t, len(ofMerchant), 0)
}

func TestLEIs(t *testing.T) {
	const lei = "5493001KJTIIGC8Y1R12"
	for _, spelling := range []string{"leiCode", "lei:leiCode", "https://schema.org/leiCode"} {
		member := fmt.Sprintf("%q:%q", spelling, lei)
		Equal(t, partyWith(t, member), tap.Party{ID: "did:eg:a", LEI: lei})
		var m tap.Member
		OK(t, strictjson.Unmarshal([]byte(`{"confirmed":"proved","url":{},`+member+`}`), &m))
		Equal(t, m.LEI+" "+m.Confirmed, lei+" proved")
	}
	Contains(t, fmt.Sprint(strictjson.Unmarshal([]byte(`{"leiCode":"A","lei:leiCode":"B"}`), new(tap.Party))), "disagrees")
	OK(t, tap.CheckLEI(lei))
	Equal(t, tap.CheckLEI(lei[:19]+"3"), tap.ErrLEICheckDigits)
	Contains(t, fmt.Sprint(tap.CheckLEI("549300-KJTIIGC8Y1R12")), "20 digits")
}

func TestAnUpdateCannotChangeWhoAPartyIs(t *testing.T) {
	hash := fmt.Sprintf(`"nameHash":%q`, tap.NameHash("Al Lee"))
	for _, c := range [][3]string{
		{`"name":"Al Lee"`, hash, ""},
		{hash, `"name":"al lee"`, ""},
		{`"logo":"a","@type":"Person"`, `"logo":"b","@type":"https://schema.org/Person"`, ""},
		{`"name":"Al Lee"`, `"name":"Mal"`, "name"},
		{`"name":"Mal"`, hash, "name"},
		{hash, `"name":"Mal"`, "nameHash"},
		{hash, `"nameHash":"00"`, "nameHash"},
		{`"leiCode":"A"`, `"lei:leiCode":"B"`, "leiCode"},
		{`"account":"1"`, `"account":"2"`, "account"},
		{`"@type":"Person"`, `"@type":"Organization"`, "@type"},
		{`"dateOfBirth":"1990"`, `"dateOfBirth":"1991"`, "dateOfBirth"},
	} {
		Equal(t, partyWith(t, c[0]).ChangedBy(partyWith(t, c[1])), c[2])
	}
}

func TestInvoiceSums(t *testing.T) {
	const sound = `{"currencyCode":"USD","dueDate":"2025-05-01","id":"1","issueDate":"2025-04-20","lineItems":[` +
		`{"description":"a","id":"1","lineTotal":0.30,"quantity":3,"unitPrice":0.1},` +
		`{"description":"b","id":"2","lineTotal":50.00,"quantity":1.5,"unitPrice":33.33}],"own":[1.10],` +
		`"subTotal":50.3,"taxTotal":{"taxAmount":5,"taxSubtotal":[{"taxAmount":5e0}]},"total":55.30}`
	var invoice tap.Invoice
	OK(t, strictjson.Unmarshal([]byte(sound), &invoice))
	OK(t, invoice.CheckSums())
	Equal(t, string(Must(strictjson.Marshal(invoice))), sound)
	quoted := strings.NewReplacer("33.33", `"33.33"`, "55.30", `"55.30"`).Replace(sound)
	OK(t, strictjson.Unmarshal([]byte(quoted), &invoice))
	Equal(t, string(Must(strictjson.Marshal(invoice))), sound)
	for _, c := range [][3]string{
		{"33.33", "33.32", "lineItems[1].lineTotal is 50.00, but quantity times unitPrice is 49.98"},
		{`"subTotal":50.3`, `"sub_total":50.31`, "subTotal is 50.31"},
		{"5e0", "4", "taxTotal.taxAmount is 5"},
		{"55.30", "55.300000000000000001", "invoice.total is 55.300000000000000001"},
		{"55.30", "1e9999", "40 digits"},
		{"2025-05-01", "2025-04-19", "dueDate is before"},
		{"2025-04-20", "2025-02-30", "issueDate must be a date"},
		{`"quantity":3,`, "", "lineItems[0].quantity is missing"},
	} {
		OK(t, strictjson.Unmarshal([]byte(strings.Replace(sound, c[0], c[1], 1)), &invoice))
		Contains(t, fmt.Sprint(invoice.CheckSums()), c[2])
	}
}
