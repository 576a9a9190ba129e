// Package strictjson reads JSON that means the same to every parser.
//
// It refuses repeated members, members that differ only by case, invalid
// UTF-8, deep nesting and masses of tiny items, and it matches member names exactly.
package strictjson

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// DefaultDepth is the nesting that [Unmarshal] allows.
const DefaultDepth = 64

// Unmarshal checks data and decodes it into v. Unknown members are ignored.
func Unmarshal(data []byte, v any) error {
	return UnmarshalDepth(data, v, DefaultDepth)
}

// UnmarshalDepth is [Unmarshal] with the caller's limit on nesting, and any options for decoding.
func UnmarshalDepth(data []byte, v any, maxDepth int, options ...json.Options) error {
	if err := Check(data, maxDepth); err != nil {
		return err
	}
	if options == nil {
		return Decode(data, v)
	}
	return explain(json.Unmarshal(data, v, json.JoinOptions(options...)))
}

// Decode decodes data that has already passed [Check].
func Decode(data []byte, v any) error {
	return explain(json.Unmarshal(data, v, jsontext.AllowDuplicateNames(true)))
}

// DecodeClosed is [Decode] for types that must understand every member.
func DecodeClosed(data []byte, v any, options ...json.Options) error {
	return explain(json.Unmarshal(data, v, json.RejectUnknownMembers(true), json.JoinOptions(options...)))
}

// Marshal encodes v, with map members in a fixed order.
func Marshal(v any) (encoded []byte, err error) {
	err = Lend(v, func(lent []byte) error {
		encoded = bytes.Clone(lent)
		return nil
	})
	return encoded, err
}

// Lend passes use what [Marshal] would return, in memory that is used again afterwards.
func Lend(v any, use func(encoded []byte) error) error {
	buffer, _ := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	buffer.Reset()
	if err := json.MarshalWrite(buffer, v, json.Deterministic(true)); err != nil {
		return err
	}
	return use(buffer.Bytes())
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// Check reports whether data is one unambiguous JSON value, nested no deeper
// than maxDepth.
func Check(data []byte, maxDepth int) error {
	_, err := CheckFor(data, maxDepth, "")
	return err
}

// CheckFor is [Check] that also reports whether data is an object with the
// member name, which saves a pass when that decides how to decode it.
func CheckFor(data []byte, maxDepth int, name string) (found bool, err error) {
	c, _ := checkers.Get().(*checker)
	defer checkers.Put(c)
	c.input = *bytes.NewBuffer(data)
	c.decoder.Reset(&c.input, jsontext.AllowDuplicateNames(true))
	c.names, c.wanted, c.found, c.itemsLeft = c.names[:0], name, false, max(mostItems, len(data)/bytesPerItem)
	if err := c.value(maxDepth, maxDepth); err != nil {
		return false, explain(err)
	}
	if _, err := c.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return false, errors.New("invalid JSON: text follows the value")
	}
	return c.found, nil
}

type checker struct {
	input   bytes.Buffer
	decoder jsontext.Decoder
	names   [][]byte // the names seen in the objects that are still open
	wanted  string
	found   bool
	// itemsLeft counts down the items of arrays, other than numbers.
	itemsLeft int
}

// An item as short as "{}" can become a record a hundred times its size, so
// beyond mostItems a document needs bytesPerItem for each.
const (
	mostItems    = 10_000
	bytesPerItem = 64
)

var checkers = sync.Pool{New: func() any { return new(checker) }}

func (c *checker) value(depthLeft, maxDepth int) error {
	kind := c.decoder.PeekKind()
	if _, err := c.decoder.ReadToken(); err != nil || (kind != '{' && kind != '[') {
		return err
	}
	if depthLeft == 0 {
		return fmt.Errorf("JSON is nested deeper than the limit of %d", maxDepth)
	}
	members := memberSet{first: len(c.names)}
	for next := c.decoder.PeekKind(); next != '}' && next != ']'; next = c.decoder.PeekKind() {
		if kind == '{' {
			if err := c.member(&members); err != nil {
				return err
			}
		} else if next != '0' {
			if c.itemsLeft--; c.itemsLeft < 0 {
				return fmt.Errorf("JSON has more than the limit of %d items in its arrays, and they are under %d bytes each", mostItems, bytesPerItem)
			}
		}
		if err := c.value(depthLeft-1, maxDepth); err != nil {
			return err
		}
	}
	c.names = c.names[:members.first]
	_, err := c.decoder.ReadToken()
	return err
}

// memberSet holds one object's names: a run of checker.names while they are
// few and plain ASCII, and a map of folded names from then on.
type memberSet struct {
	first  int
	folded map[string]bool
}

const smallObject = 24

func (c *checker) member(set *memberSet) error {
	if c.decoder.PeekKind() != '"' {
		_, err := c.decoder.ReadToken()
		return err
	}
	quoted, err := c.decoder.ReadValue()
	if err != nil {
		return err
	}
	name := []byte(quoted[1 : len(quoted)-1])
	if bytes.IndexByte(name, '\\') >= 0 {
		if name, err = jsontext.AppendUnquote(nil, quoted); err != nil {
			return err
		}
	}
	c.found = c.found || (c.decoder.StackDepth() == 1 && string(name) == c.wanted)
	seen := c.names[set.first:]
	if set.folded == nil && len(seen) < smallObject && utf8.RuneCount(name) == len(name) {
		for _, other := range seen {
			if len(other) == len(name) && bytes.EqualFold(other, name) {
				return repeated(name)
			}
		}
		c.names = append(c.names, name)
		return nil
	}
	if set.folded == nil {
		set.folded = make(map[string]bool)
		for _, other := range seen {
			set.folded[fold(other)] = true
		}
	}
	if set.folded[fold(name)] {
		return repeated(name)
	}
	set.folded[fold(name)] = true
	return nil
}

func fold(name []byte) string { return strings.ToLower(strings.ToUpper(string(name))) }

func repeated(name []byte) error {
	return fmt.Errorf("ambiguous JSON: member %.64q is repeated, or differs from another only by case", name)
}

// explain words the library's errors in terms of the input, not of Go types.
func explain(err error) error {
	if err == nil {
		return nil
	}
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		where := strings.ReplaceAll(strings.TrimPrefix(string(semantic.JSONPointer), "/"), "/", ".")
		if where == "" {
			where = "the value"
		}
		switch {
		case errors.Is(err, json.ErrUnknownName):
			return fmt.Errorf("%.128q is not a known member", where)
		case semantic.Err != nil:
			return fmt.Errorf("%.128s: %w", where, semantic.Err)
		default:
			return fmt.Errorf("%.128s must not be %s", where, kindName(semantic.JSONKind))
		}
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("invalid JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
	}
	if errors.Is(err, io.EOF) {
		return errors.New("invalid JSON: there is no value")
	}
	return err
}

func kindName(kind jsontext.Kind) string {
	switch kind {
	case '"':
		return "a string"
	case '0':
		return "a number"
	case '{':
		return "an object"
	case '[':
		return "an array"
	default:
		return kind.String()
	}
}
