package tap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

// A Credential is what an issuer asserts about one or more subjects.
type Credential struct {
	Issuer string
	// JWT is the credential as its issuer signed it, if it has that form.
	JWT string
	// HasProof is set if it has an embedded proof, such as one of Data Integrity.
	HasProof bool
	// Starts and Expires bound its validity. Each is zero if it is not stated.
	Starts, Expires time.Time
	Subjects        []Subject
	// Content is the credential's JSON, or the claims of its JWT.
	Content jsontext.Value
}

// A Subject is whom a credential is about.
type Subject struct {
	ID string
	// Side is set if the credential calls the subject originator or beneficiary, as IVMS101 does.
	Side Side
	// Names has the legal name, or else the first, of each person that it describes.
	Names []string
}

// document has the members of a presentation, of a credential, and of the claims of a JWT around either.
type document struct {
	Context     jsontext.Value `json:"@context"`
	Type        jsontext.Value `json:"type"`
	Holder      jsontext.Value `json:"holder"`
	Credentials jsontext.Value `json:"verifiableCredential"`
	Issuer      jsontext.Value `json:"issuer"`
	Subject     jsontext.Value `json:"credentialSubject"`
	Proof       jsontext.Value `json:"proof"`
	ValidFrom   jsontext.Value `json:"validFrom"`
	ValidUntil  jsontext.Value `json:"validUntil"`
	Expiration  jsontext.Value `json:"expirationDate"`

	VP  jsontext.Value `json:"vp"`
	VC  jsontext.Value `json:"vc"`
	Iss jsontext.Value `json:"iss"`
	Sub jsontext.Value `json:"sub"`
	Nbf jsontext.Value `json:"nbf"`
	Exp jsontext.Value `json:"exp"`

	content jsontext.Value
}

// readDocument reads an object, or a JWT with or without quotes. It verifies no signature.
func readDocument(content []byte) (d document, token string, ok bool) {
	if jsontext.Value(content).Kind() != '{' {
		token = strings.Trim(string(content), "\" \r\n")
		claims, err := b64.DecodeAny(envelopeOf([]byte(token)).Payload)
		if err != nil || jsontext.Value(claims).Kind() != '{' {
			return d, "", false
		}
		content = claims
	}
	ok = strictjson.Unmarshal(content, &d) == nil
	d.content = content
	return d, token, ok
}

// textsOf reads a string or a list of them. Anything else has none.
func textsOf(value jsontext.Value) Strings {
	var texts Strings
	if len(value) == 0 || strictjson.Decode(value, &texts) != nil {
		return nil
	}
	return texts
}

// idOf reads an id, bare or as the "id" of an object.
func idOf(value jsontext.Value) (id string) {
	var object struct {
		ID       string `json:"id"`
		LinkedID string `json:"@id"`
	}
	if value.Kind() == '"' && strictjson.Decode(value, &id) == nil {
		return id
	}
	if value.Kind() == '{' && strictjson.Decode(value, &object) == nil {
		return cmp.Or(object.ID, object.LinkedID)
	}
	return ""
}

func (v *validation) linkedData(field string, d document) {
	v.require(field+".@context", len(d.Context) > 0)
	v.require(field+".type", len(d.Type) > 0)
	if len(d.Context) > 0 && d.Context.Kind() != '[' {
		v.fail(field+".@context", "must be an array")
	}
}

func (v *validation) credentials(field string, contents []jsontext.Value) (list []Credential) {
	for i, content := range contents[:min(len(contents), MaxCredentials+1)] {
		list = append(list, v.credential(fmt.Sprintf("%s[%d]", field, i), content))
	}
	return list
}

func (v *validation) credential(field string, content jsontext.Value) Credential {
	outer, token, ok := readDocument(content)
	d := outer
	if ok && len(outer.VC) > 0 {
		d, _, ok = readDocument(outer.VC)
	}
	if !ok {
		v.fail(field, "must be a credential, as an object or a JWT")
		return Credential{}
	}
	v.linkedData(field, d)
	c := Credential{
		Issuer: cmp.Or(idOf(outer.Iss), idOf(d.Issuer)), JWT: token, HasProof: len(d.Proof) > 0, Content: outer.content,
	}
	if scheme, rest, _ := strings.Cut(c.Issuer, ":"); scheme == "" || rest == "" || len(c.Issuer) > did.MaxLength {
		v.fail(field+".issuer", "must be a DID or another IRI")
	}
	if stated := idOf(d.Issuer); stated != "" && !SameID(stated, c.Issuer) {
		v.fail(field+".issuer", `and "iss" disagree`)
	}
	if starts := v.moments(field, d.ValidFrom, outer.Nbf); starts != nil {
		c.Starts = slices.MaxFunc(starts, time.Time.Compare)
	}
	if ends := v.moments(field, d.ValidUntil, d.Expiration, outer.Exp); ends != nil {
		c.Expires = slices.MinFunc(ends, time.Time.Compare)
	}
	var subjects strictjson.List[jsontext.Value]
	notObject := func(subject jsontext.Value) bool { return subject.Kind() != '{' }
	if strictjson.Decode(d.Subject, &subjects) != nil || len(subjects) == 0 || slices.ContainsFunc(subjects, notObject) {
		v.fail(field+".credentialSubject", "must be an object")
		return c
	}
	for _, subject := range subjects {
		c.Subjects = append(c.Subjects, subjectsOf(subject, cmp.Or(idOf(subject), idOf(outer.Sub)))...)
	}
	return c
}

// moments reads those of the values that are present, each a timestamp or a count of seconds.
func (v *validation) moments(field string, values ...jsontext.Value) (moments []time.Time) {
	for _, value := range values {
		var stamp Time
		var seconds didcomm.Time
		switch {
		case len(value) == 0 || value.Kind() == 'n':
		case value.Kind() == '"' && stamp.UnmarshalJSON(value) == nil && !stamp.IsZero():
			moments = append(moments, stamp.Time)
		case value.Kind() == '0' && seconds.UnmarshalJSON(value) == nil:
			moments = append(moments, seconds.Time())
		default:
			v.fail(field, "has a date of validity that is no timestamp")
		}
	}
	return moments
}

// personJSON has the members that lead to a name, in IVMS101 and in schema.org.
type personJSON struct {
	Originator    jsontext.Value `json:"originator"`
	Beneficiary   jsontext.Value `json:"beneficiary"`
	Originators   jsontext.Value `json:"originatorPersons"`
	Beneficiaries jsontext.Value `json:"beneficiaryPersons"`
	Natural       jsontext.Value `json:"naturalPerson"`
	Legal         jsontext.Value `json:"legalPerson"`
	LegalName     jsontext.Value `json:"legalName"`
	Name          jsontext.Value `json:"name"`
	Given         jsontext.Value `json:"givenName"`
	Family        jsontext.Value `json:"familyName"`
}

// subjectsOf splits a "credentialSubject" into the parties that it describes.
func subjectsOf(content jsontext.Value, id string) (subjects []Subject) {
	var p personJSON
	if strictjson.Decode(content, &p) != nil {
		return nil
	}
	if len(p.Originator) > 0 {
		subjects = append(subjects, Subject{ID: id, Side: Payer, Names: namesOf(p.Originator)})
	}
	if len(p.Beneficiary) > 0 {
		subjects = append(subjects, Subject{ID: id, Side: Payee, Names: namesOf(p.Beneficiary)})
	}
	if names := namesOf(content); names != nil || subjects == nil {
		subjects = append(subjects, Subject{ID: id, Names: names})
	}
	return subjects
}

// namesOf returns a name for each person in an object, or in a list of them.
func namesOf(content jsontext.Value) (names []string) {
	var persons strictjson.List[personJSON]
	if len(content) == 0 || strictjson.Decode(content, &persons) != nil {
		return nil
	}
	for _, p := range persons {
		inParts := strings.TrimSpace(nameText(p.Given) + " " + nameText(p.Family))
		if name := cmp.Or(nameText(p.LegalName), nameText(p.Name), inParts); name != "" {
			names = append(names, name)
		}
		for _, inner := range []jsontext.Value{p.Natural, p.Legal, p.Originators, p.Beneficiaries} {
			names = append(names, namesOf(inner)...)
		}
	}
	return names
}

func nameText(content jsontext.Value) string {
	var name displayName
	if len(content) == 0 || strictjson.Decode(content, &name) != nil {
		return ""
	}
	return strings.TrimSpace(name.text)
}

// About returns the side of the party that a subject is, or "". presenter is the side
// that shows it, whose party it is taken for if the transaction names none there.
func (t *Transaction) About(s Subject, presenter Side) Side {
	var byID []Side
	for _, side := range []Side{Payer, Payee} {
		if party, _ := t.Party(side); party.ID != "" && SameID(party.ID, s.ID) {
			byID = append(byID, side)
		}
	}
	side := cmp.Or(s.Side, presenter)
	party, _ := t.Party(side)
	isAgent := slices.ContainsFunc(t.NamedAgents, func(a Agent) bool { return SameID(a.ID, s.ID) })
	switch {
	case s.Side != "" && (s.ID == "" || byID != nil), slices.Contains(byID, side):
		return side
	case byID != nil:
		return byID[0]
	case party.ID == "" && (s.Side != "" || !isAgent):
		return side
	}
	return ""
}
