package a2a

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// walk visits the members of an object, or the items of an array with no name. It checks
// only that they are JSON. A value of another kind than the one asked for has none.
func walk(value jsontext.Value, kind jsontext.Kind, visit func(name string, value jsontext.Value) error) error {
	if value.Kind() != kind {
		return nil
	}
	decoder := jsontext.NewDecoder(bytes.NewBuffer(value), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if _, err := decoder.ReadToken(); err != nil {
		return err
	}
	for decoder.PeekKind() != '}' && decoder.PeekKind() != ']' {
		var name string
		if kind == '{' {
			token, err := decoder.ReadToken()
			if err != nil {
				return err
			}
			name = token.String()
		}
		item, err := decoder.ReadValue()
		if err != nil {
			return err
		}
		end := int(decoder.InputOffset())
		if err := visit(name, value[end-len(item):end]); err != nil {
			return err
		}
	}
	if _, err := decoder.ReadToken(); err != nil {
		return err
	}
	if _, err := decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("text follows the value")
	}
	return nil
}

// A picker reads the members that decide something, and keeps its first error.
type picker struct{ err error }

func (p *picker) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

// members returns the named members of an object. One of them that is repeated, or in
// another letter case, is an error, since parsers disagree on it. The others are not read.
func (p *picker) members(object jsontext.Value, names ...string) map[string]jsontext.Value {
	found := map[string]jsontext.Value{}
	p.fail(walk(object, '{', func(name string, value jsontext.Value) error {
		for _, wanted := range names {
			if !strings.EqualFold(name, wanted) {
				continue
			}
			if name != wanted || found[name] != nil {
				return fmt.Errorf("the member %q is repeated, or in the wrong letter case", wanted)
			}
			found[name] = value
		}
		return nil
	}))
	return found
}

// decode reads one of the members that were picked, if it is there.
func (p *picker) decode(members map[string]jsontext.Value, name string, into any) {
	if members[name] == nil {
		return
	}
	if err := strictjson.Unmarshal(members[name], into); err != nil {
		p.fail(fmt.Errorf("%s: %w", name, err))
	}
}

func (p *picker) text(members map[string]jsontext.Value, name string) (text string) {
	p.decode(members, name, &text)
	return text
}

// object returns one of the members that were picked, which must be an object if it has a value.
func (p *picker) object(members map[string]jsontext.Value, name string) jsontext.Value {
	value := members[name]
	if value != nil && value.Kind() != '{' && value.Kind() != 'n' {
		p.fail(fmt.Errorf("%s must be an object", name))
	}
	return value
}
