package ivms101

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/textfile"
)

const (
	maxSize      = 256 << 10
	maxText      = 1024
	mostProblems = 10
)

// Read reads a person from a file: wrapped in naturalPerson or legalPerson, or
// bare. An identity payload gives its originator. The error names, by path, what is
// missing, malformed or unknown, and quotes no value.
func Read(data []byte) (Person, error) {
	if len(data) > maxSize {
		return Person{}, fmt.Errorf("larger than the limit of %d bytes", maxSize)
	}
	data, err := textfile.Clean(data)
	if err != nil {
		return Person{}, err
	}
	if err := strictjson.Check(data, strictjson.DefaultDepth); err != nil {
		return Person{}, err
	}
	var r reader
	person := r.person("", jsontext.Value(data))
	if len(r.problems) == 0 {
		return person, nil
	}
	if more := len(r.problems) - mostProblems; more > 0 {
		r.problems = append(r.problems[:mostProblems], fmt.Sprintf("and %d more", more))
	}
	return Person{}, errors.New(strings.Join(r.problems, "; "))
}

// A reader fills the types of this package by their tags, and collects what is wrong.
type reader struct{ problems []string }

func (r *reader) fail(path, problem string) {
	r.problems = append(r.problems, cmp.Or(path, "the person")+" "+problem)
}

func join(path, name string) string { return strings.TrimPrefix(path+"."+name, ".") }

// spelled reports whether text is one of the spellings, whatever its case and separators.
func spelled(text string, spellings ...string) bool {
	text = strings.NewReplacer("_", "", "-", "", " ", "").Replace(text)
	return slices.ContainsFunc(spellings, func(s string) bool { return strings.EqualFold(s, text) })
}

type object map[string]jsontext.Value

func asObject(raw jsontext.Value) (members object, ok bool) {
	ok = raw.Kind() == '{' && strictjson.Decode(raw, &members) == nil
	return members, ok
}

// asList takes a lone value as a list of one.
func asList(raw jsontext.Value) (items []jsontext.Value) {
	if raw.Kind() != '[' || strictjson.Decode(raw, &items) != nil {
		return []jsontext.Value{raw}
	}
	return items
}

// find returns the names of the members that have one of the spellings, and are not null.
func (o object) find(spellings ...string) (names []string) {
	for name, value := range o {
		if value.Kind() != 'n' && spelled(name, spellings...) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// person reads a person in any of the shapes that [Read] takes.
func (r *reader) person(path string, raw jsontext.Value) (p Person) {
	items := asList(raw)
	if len(items) != 1 {
		r.fail(cmp.Or(path, "the file"), fmt.Sprintf("lists %d persons, where one is needed", len(items)))
		return p
	}
	members, _ := asObject(items[0])
	inner := members.find("originator", "originatorPersons", "originatorPerson")
	wrapped := members.find("naturalPerson", "legalPerson")
	switch {
	case len(inner) > 0 && len(inner)+len(wrapped)+len(members.find("name")) > 1:
		r.fail(join(path, inner[0]), "stands beside another person, where one is needed")
	case len(inner) > 0:
		return r.person(join(path, inner[0]), members[inner[0]])
	case len(wrapped) > 0 && path != "": // TAIP-10 puts the payload's beneficiary here.
		maps.DeleteFunc(members, func(name string, _ jsontext.Value) bool { return spelled(name, "beneficiary") })
		r.members(path, members, reflect.ValueOf(&p).Elem())
	case len(wrapped) > 0:
		r.members(path, members, reflect.ValueOf(&p).Elem())
	case len(members.find("beneficiary", "originatingVASP", "beneficiaryVASP")) > 0:
		r.fail(join(path, "originator"), "is missing")
	case isLegal(members):
		r.value(path, items[0], reflect.ValueOf(&p.Legal).Elem(), "")
	default:
		r.value(path, items[0], reflect.ValueOf(&p.Natural).Elem(), "")
	}
	return p
}

// isLegal tells a bare legal person by a member that no natural person has.
func isLegal(person object) bool {
	for _, member := range person.find("name", "names") {
		names, _ := asObject(person[member])
		for _, list := range names {
			for _, item := range asList(list) {
				name, _ := asObject(item)
				if len(name.find("legalPersonName", "legalPersonNameIdentifierType", "name")) > 0 {
					return true
				}
			}
		}
	}
	return len(person.find("countryOfRegistration")) > 0
}

func (r *reader) value(path string, raw jsontext.Value, into reflect.Value, is string) {
	switch into.Kind() {
	case reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		r.value(path, raw, into.Elem(), is)
	case reflect.Slice:
		for i, item := range asList(raw) {
			element := reflect.New(into.Type().Elem()).Elem()
			r.value(fmt.Sprintf("%s[%d]", path, i), item, element, is)
			if !element.IsZero() {
				into.Set(reflect.Append(into, element))
			}
		}
	case reflect.Struct:
		if members, ok := asObject(raw); ok {
			r.members(path, members, into)
		} else {
			r.fail(path, "must be an object")
		}
	default:
		into.SetString(r.text(path, raw, is))
	}
}

func (r *reader) members(path string, members object, into reflect.Value) {
	before := len(r.problems)
	for i := range into.NumField() {
		tag, field := into.Type().Field(i).Tag, into.Field(i)
		name, _, _ := strings.Cut(tag.Get("json"), ",")
		given := members.find(append(strings.Fields(tag.Get("also")), name)...)
		sound := len(r.problems)
		if len(given) > 1 {
			r.fail(join(path, name), "is given twice, as "+given[0]+" and "+given[1])
		} else if len(given) == 1 {
			r.value(join(path, given[0]), members[given[0]], field, tag.Get("is"))
		}
		if tag.Get("need") != "" && field.IsZero() && len(r.problems) == sound {
			r.fail(join(path, name), "is missing")
		}
		for _, known := range given {
			delete(members, known)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if members[name].Kind() != 'n' {
			r.fail(join(path, fmt.Sprintf("%.40q", name)), "is not a member that IVMS101 has there")
		}
	}
	if len(r.problems) == before {
		r.check(path, into.Interface())
	}
}

// text reads a string, or a whole number as it was written, such as a building's.
func (r *reader) text(path string, raw jsontext.Value, is string) string {
	text := string(raw)
	if raw.Kind() == 'n' {
		return ""
	}
	if strings.Trim(text, "0123456789") != "" && strictjson.Decode(raw, &text) != nil {
		r.fail(path, "must be a string")
		return ""
	}
	text = strings.TrimSpace(text)
	must := ""
	switch {
	case len(text) > maxText:
		must = fmt.Sprintf("%d bytes at most", maxText)
	case strings.ContainsFunc(text, unicode.IsControl):
		must = "one line, with no control characters"
	case text != "" && is != "":
		text, must = forms[is](text)
	}
	if must != "" {
		r.fail(path, "must be "+must)
	}
	return text
}
