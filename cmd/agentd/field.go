package main

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/internal/spelling"
	"github.com/peeragent/agentd/internal/strictjson"
)

// A fieldFlag is --field. It knows the types that its command may print, so that
// a member which none of them has stops the command before it acts.
type fieldFlag struct {
	*cli.StringFlag
	results []reflect.Type
}

func newFieldFlag() *fieldFlag {
	usage := "print only the `NAME`d member of that JSON, such as id or refund.state, for a script"
	return &fieldFlag{StringFlag: &cli.StringFlag{Name: "field", Usage: usage}}
}

func fieldOf(command *cli.Command) *fieldFlag {
	for _, f := range command.Flags {
		if field, ok := f.(*fieldFlag); ok {
			return field
		}
	}
	return nil
}

// prints declares that a command's result may be a T, or a list of them.
func prints[T any](command *cli.Command) *cli.Command {
	field := fieldOf(command)
	field.results = append(field.results, reflect.TypeFor[T]())
	return command
}

// nothing is the result of a command that prints no JSON.
type nothing = struct{}

// checkField refuses a --field that none of the results has.
func (c *call) checkField(results ...reflect.Type) error {
	if !c.IsSet("field") || len(results) == 0 {
		return nil
	}
	var prefix string
	for name := range strings.SplitSeq(c.String("field"), ".") {
		members, open := membersOf(results)
		if open {
			return nil
		}
		if results = members[name]; results == nil {
			return c.unknownField(prefix, name, slices.Sorted(maps.Keys(members)))
		}
		prefix += name + "."
	}
	return nil
}

func (c *call) unknownField(prefix, name string, members []string) error {
	owner := cmp.Or(strings.TrimSuffix(prefix, "."), "the result")
	if len(members) == 0 {
		return misuse(c.Context, "--field: %s has no members", owner)
	}
	return misuse(c.Context, "--field: %s has no member %q%s; it has %s",
		owner, name, spelling.Hint(name, members), strings.Join(members, ", "))
}

// membersOf returns the JSON members of the types, with the types of each. open is set if
// one of them is a document or a map, whose members its type does not tell.
func membersOf(types []reflect.Type) (members map[string][]reflect.Type, open bool) {
	members = map[string][]reflect.Type{}
	for _, t := range types {
		open = addMembers(members, t) || open
	}
	return members, open
}

func addMembers(members map[string][]reflect.Type, t reflect.Type) (open bool) {
	switch pointer := reflect.PointerTo(t); {
	case pointer.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return false
	case pointer.Implements(reflect.TypeFor[json.Marshaler]()), t.Kind() == reflect.Map, t.Kind() == reflect.Interface:
		return true
	case t.Kind() == reflect.Pointer, t.Kind() == reflect.Slice:
		return addMembers(members, t.Elem())
	case t.Kind() != reflect.Struct:
		return false
	}
	for field := range t.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.Anonymous && name == "" {
			open = addMembers(members, field.Type) || open
		} else if field.IsExported() && name != "-" {
			name = cmp.Or(name, field.Name)
			members[name] = append(members[name], field.Type)
		}
	}
	return open
}

// printField prints one member of a result, or of each item of a list. A string is
// printed bare, and a member that the result could have but lacks as an empty line.
func printField(c *call, result any, of reflect.Type) error {
	declared := fieldOf(c.Command).results
	if len(declared) == 0 {
		if err := c.checkField(of); err != nil {
			return err
		}
	}
	encoded, err := strictjson.Marshal(result)
	if err != nil {
		return err
	}
	if _, open := membersOf([]reflect.Type{of}); open {
		if err := c.checkDocument(encoded); err != nil {
			return err
		}
	}
	for _, value := range pick(encoded, c.String("field")) {
		line := string(value)
		if strings.HasPrefix(line, `"`) {
			err = cmp.Or(err, json.Unmarshal(value, &line))
		}
		fmt.Fprintln(c.App.Writer, safe(line))
	}
	return err
}

// checkDocument is [call.checkField] for a document, which has the members that it shows.
func (c *call) checkDocument(document []byte) error {
	var members map[string]json.RawMessage
	name, _, _ := strings.Cut(c.String("field"), ".")
	isObject := strictjson.Decode(document, &members) == nil
	if isObject && members[name] == nil && members[c.String("field")] == nil {
		return c.unknownField("", name, slices.Sorted(maps.Keys(members)))
	}
	return nil
}

// pick returns the value at a path, once for each item of any list on the way.
func pick(value json.RawMessage, path string) (values []json.RawMessage) {
	var items []json.RawMessage
	if strictjson.Decode(value, &items) == nil {
		for _, item := range items {
			values = append(values, pick(item, path)...)
		}
		return values
	}
	var members map[string]json.RawMessage
	_ = strictjson.Decode(value, &members) // What is absent, or no object, has no members.
	name, rest, nested := strings.Cut(path, ".")
	if !nested || members[path] != nil {
		return []json.RawMessage{members[path]}
	}
	return pick(members[name], rest)
}
