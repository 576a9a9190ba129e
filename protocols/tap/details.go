package tap

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// LongestDetails bounds a party's [Details], in bytes of JSON.
const LongestDetails = 32 << 10

// longestCode bounds what is given as an LEI or a name hash.
const longestCode = 256

var errLongDetails = fmt.Errorf("a party's further members are limited to %d bytes", LongestDetails)

// Details are the members of a party that have no field of their own. They can be compared with ==.
type Details struct {
	object string // JSON with its members in order, or "" for none
}

// members are those of a JSON object.
type members map[string]jsontext.Value

func detailsOf(m members) Details {
	if len(m) == 0 {
		return Details{}
	}
	encoded, _ := strictjson.Marshal(m) // Each value was read as JSON.
	ordered, _ := jsontext.AppendFormat(nil, encoded, jsontext.ReorderRawObjects(true))
	return Details{string(ordered)}
}

func (d Details) members() members {
	m := members{}
	if d.object != "" {
		_ = strictjson.Decode([]byte(d.object), &m) // detailsOf wrote it.
	}
	return m
}

// Names lists the members, in order.
func (d Details) Names() []string { return slices.Sorted(maps.Keys(d.members())) }

// JSON returns a member's value, or nil.
func (d Details) JSON(name string) []byte { return d.members()[name] }

// Text returns a member that is a string, and any other as JSON.
func (d Details) Text(name string) string {
	value := d.members()[name]
	return cmp.Or(textOf(value), string(value))
}

// textOf returns a JSON string's text, and "" for any other value.
func textOf(value jsontext.Value) string {
	if value.Kind() != '"' {
		return ""
	}
	text, err := jsontext.AppendUnquote(nil, value)
	if err != nil {
		return ""
	}
	return string(text)
}

// take removes a member, and decodes it if it was there.
func (m members) take(name string, into any) error {
	value, ok := m[name]
	if !ok {
		return nil
	}
	delete(m, name)
	if err := strictjson.Decode(value, into); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// UnmarshalJSON reads a party. A name in the structure of IVMS101 becomes one line
// of text, and the structure is kept in More.
func (p *Party) UnmarshalJSON(data []byte) error {
	var named struct { // Most parties have no more.
		ID string `json:"@id"`
	}
	if bytes.IndexByte(data, ',') < 0 && strictjson.Decode(data, &named) == nil && named.ID != "" {
		*p = Party{ID: named.ID}
		return nil
	}
	var all members
	if err := strictjson.Decode(data, &all); err != nil {
		return err
	}
	maps.DeleteFunc(all, func(_ string, value jsontext.Value) bool { return value.Kind() == 'n' })
	var in Party
	var name displayName
	written := all["name"]
	lei, err := all.takeLEI()
	err = cmp.Or(err, all.take("@id", &in.ID), all.take("name", &name), all.take("account", &in.Account),
		all.take("nameHash", &in.NameHash))
	if err != nil {
		return err
	}
	if written != nil && written.Kind() != '"' {
		all["name"] = written
	}
	in.Name, in.LEI, in.More = name.text, lei, detailsOf(all)
	if len(in.NameHash) > longestCode {
		return fmt.Errorf("nameHash is longer than %d bytes", longestCode)
	}
	*p = in
	return nil
}

// MarshalJSON writes all of the party's members. [Party.Public] leaves its identity data out.
func (p Party) MarshalJSON() ([]byte, error) { return strictjson.Marshal(&p) }

// MarshalJSONTo writes the same to an encoder.
func (p Party) MarshalJSONTo(to *jsontext.Encoder) error {
	type fields Party
	if p.More == (Details{}) {
		return json.MarshalEncode(to, (*fields)(&p))
	}
	if p.More.JSON("name") != nil {
		p.Name = ""
	}
	own, err := strictjson.Marshal(fields(p))
	if err != nil {
		return err
	}
	return to.WriteValue(fmt.Appendf(own[:len(own)-1], ",%s", p.More.object[1:]))
}

// businessMembers are those that anyone who may read a transaction sees, if they are plain values.
var businessMembers = []string{
	"@context", "@type", "url", "logo", "description", "mcc", "merchantCategoryCode", "country", "addressCountry",
}

// contactMembers are a business's public members, and a person's identity data.
var contactMembers = []string{"email", "telephone"}

// term returns a member's or a type's name without the prefix that places it in schema.org.
func term(name string) string {
	for _, prefix := range []string{"https://schema.org/", "http://schema.org/", "schema:", "cc:"} {
		name = strings.TrimPrefix(name, prefix)
	}
	return name
}

// isPlain reports whether a value has no structure that could hold more than its name says.
func isPlain(name string, value jsontext.Value) bool {
	var terms map[string]string
	if name == "@context" && strictjson.Decode(value, &terms) == nil {
		return true
	}
	return value.Kind() == '0' || strictjson.Decode(value, new(Strings)) == nil
}

func (p Party) hasType(name string) bool {
	var types Strings
	if strictjson.Decode(p.More.JSON("@type"), &types) != nil {
		return false
	}
	return slices.ContainsFunc(types, func(t string) bool { return term(t) == name })
}

// IsBusiness reports whether the party says that it is an organization, or is a
// merchant that does not say that it is a person.
func (p Party) IsBusiness(merchant bool) bool {
	return (merchant || p.hasType("Organization")) && !p.hasType("Person")
}

// Split returns the party without its identity data, and the names of the members left out.
// Whatever is not known to be a business member is identity data. business is set if the
// party is known to be one from elsewhere, as a Payment's merchant is.
func (p Party) Split(business bool) (public Party, withheld []string) {
	if p.More == (Details{}) {
		return p, nil
	}
	business = p.IsBusiness(business)
	all := p.More.members()
	for _, name := range p.More.Names() {
		open := slices.Contains(businessMembers, term(name)) || (business && slices.Contains(contactMembers, term(name)))
		if !open || !isPlain(name, all[name]) {
			withheld = append(withheld, name)
			delete(all, name)
		}
	}
	p.More = detailsOf(all)
	return p, withheld
}

// Public returns the party without its identity data.
func (p Party) Public() Party {
	public, _ := p.Split(false)
	return public
}

// HasIdentity reports whether the party has members that [Party.Public] leaves out.
func (p Party) HasIdentity() bool { return p.Public() != p }

// Add returns the party with the members of another that it lacks.
func (p Party) Add(more Party) Party {
	p.ID, p.Name, p.Account = cmp.Or(p.ID, more.ID), cmp.Or(p.Name, more.Name), cmp.Or(p.Account, more.Account)
	p.LEI, p.NameHash = cmp.Or(p.LEI, more.LEI), cmp.Or(p.NameHash, more.NameHash)
	all := more.More.members()
	maps.Copy(all, p.More.members())
	p.More = detailsOf(all)
	return p
}
