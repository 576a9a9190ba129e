package ivms101

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/peeragent/agentd/internal/strictjson"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestEveryVectorIsRead(t *testing.T) {
	jane, bob := "Jane Howard|Jane Price", "Bob's Discount VASP, PLC|Bob VASP"
	want := map[string]string{
		"identity_payload.json": jane, "identity_payload_alt.json": jane,
		"legal_person.json": bob, "person_legal_person.json": bob,
		"natural_person.json": "Alice Sanders", "person_natural_person.json": "Alice Sanders",
	}
	canonical := map[string]string{}
	for _, path := range Vectors(t, "ivms101/*.json") {
		person, name := Must(Read(ReadFile(t, path))), filepath.Base(path)
		Equal(t, strings.Join(person.Names(), "|"), want[name])
		canonical[name] = string(Must(strictjson.Marshal(person)))
	}
	Equal(t, len(canonical), len(want))
	Equal(t, canonical["identity_payload_alt.json"], canonical["identity_payload.json"])
}

const ana = `"name": {"nameIdentifier": [{"primaryIdentifier": "Ruiz", "secondaryIdentifier": "Ana", "nameIdentifierType": "LEGL"}]}`

func TestShapesAndSpellingsGiveOneForm(t *testing.T) {
	const want = `{"naturalPerson":{"name":{"nameIdentifier":[` +
		`{"primaryIdentifier":"Ruiz","secondaryIdentifier":"Ana","nameIdentifierType":"LEGL"}]}}}`
	long := strings.NewReplacer(`"nameIdentifier"`, `"nameIdentifiers"`, "LEGL", "LegalName").Replace(ana)
	for _, file := range []string{
		want,
		"\ufeff{" + ana + ",\r\n" + `"countryOfResidence": null}`,
		`{"originator": {"naturalPerson": {` + long + `}, "beneficiary": {}}}`,
		`{"originator": {"originatorPersons": [{"naturalPerson": {` + ana + `}}], "accountNumber": ["1"]}}`,
	} {
		Equal(t, string(Must(strictjson.Marshal(Must(Read([]byte(file)))))), want)
	}
}

func TestFaultsAreNamedByPath(t *testing.T) {
	for file, want := range map[string]string{
		`{}`:                  "name is missing",
		`7`:                   "the person must be an object",
		`{"beneficiary": {}}`: "originator is missing",
		`{"legalPerson": {"name": {"nameIdentifier": []}}}`:               "legalPerson.name.nameIdentifier is missing",
		`{"originator": {"originatorPersons": [{}, {}]}}`:                 "originator.originatorPersons lists 2 persons",
		`{` + strings.Replace(ana, "LEGL", "ALIA", 1) + `}`:               "needs a name of the type LEGL",
		`{` + strings.Replace(ana, "LEGL", "secret", 1) + `}`:             "name.nameIdentifier[0].nameIdentifierType must be one of",
		`{` + ana + `, "nickname": "secret"}`:                             `"nickname" is not a member`,
		`{` + ana + `, "countryOfResidence": "secret"}`:                   "countryOfResidence must be a two-letter",
		`{` + ana + `, "country": "ES", "countryOfResidence": "FR"}`:      "countryOfResidence is given twice",
		`{` + ana + `, "geographicAddress": [{"country": "ES"}]}`:         "geographicAddress[0] needs addressLine",
		`{` + ana + `, "dateAndPlaceOfBirth": {"dateOfBirth": "secret"}}`: "dateOfBirth must be a date written YYYY-MM-DD; dateAndPlaceOfBirth.placeOfBirth is missing",
	} {
		err := Err(Read([]byte(file)))
		Contains(t, err, want)
		Equal(t, strings.Contains(err.Error(), "secret"), false)
	}
}
