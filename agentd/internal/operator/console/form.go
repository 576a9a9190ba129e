package console

import (
	"cmp"
	"context"
	"encoding"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/tap"
)

// A form is defined once, for showing and for reading. Each input is tied to the
// variable that it fills, and do acts on those variables.
type form struct {
	// Fold, if set, is the summary behind which the form waits until it is wanted.
	Fold, Note, Button string
	Tone               tone
	Inputs             []*input
	// Open unfolds the form.
	Open bool
	// Shown is the digest of the record that the page showed. See [terms].
	Shown string
	// Key makes a repeat of the same form do nothing new.
	Key string
	// Warned is the digest of the warnings that the form is shown with. See [form.warn].
	Warned string

	// absent is set where the record's state leaves no use for the form.
	absent bool
	// stops is set on a form that stops payments. A repeat of it acts again if the stop was lifted since.
	stops bool
	// needs is a scope that depends on the record, besides the action's own.
	needs access.Scope
	// terms reads the digest again, in the commit that acts.
	terms func(*state.Tx) (string, error)
	// existing, on a form that adds a record, returns the page of the one that it would overwrite, or "".
	existing func(*state.Tx) string
	do       func(context.Context) (outcome, error)

	// ID, Action and Token are set for each form by the console. Again is set if it was just refused.
	ID, Action, Token string
	Again             bool
}

// A tone is the look of a form's button.
type tone string

const (
	primary tone = "primary"
	danger  tone = "danger"
)

// An outcome is where a form leads: the page at next, or else a template that shows secret once.
type outcome struct {
	next            string
	template, title string
	secret          any
	// repeated is set if what the form asks was done before.
	repeated bool
}

// back is the outcome of a form that leads to its own page.
func back[T any](_ T, err error) (outcome, error) { return outcome{}, err }

func at(section, id string) outcome { return outcome{next: section + "/" + url.PathEscape(id)} }

// An input is one field of a form.
type input struct {
	Name, Label, Hint string
	// Kind is "text", "decimal", "date", "area", "select" or "check".
	Kind     string
	Options  []option
	Required bool
	Max      int
	// Value is what is typed, and Problem what is wrong with it.
	Value, Problem string

	// cues are words by which a service's refusal is known to be about this input.
	cues []string
	// set takes a value that is not empty.
	set func(string) error
	// doubt says why a value that is allowed is probably not meant, or is "".
	doubt func(string) string
}

type option struct{ Value, Label string }

func text[T ~string](name, label string, into *T) *input {
	return &input{Name: name, Label: label, Kind: "text", Max: 256, Value: string(*into), set: func(value string) error {
		*into = T(value)
		return nil
	}}
}

func parsed(name, label string, into encoding.TextUnmarshaler) *input {
	return &input{Name: name, Label: label, Kind: "text", Max: 2048, set: func(value string) error {
		return into.UnmarshalText([]byte(value))
	}}
}

// code is for what is written in capitals, such as a currency.
func code(name, label string, into encoding.TextUnmarshaler) *input {
	return &input{Name: name, Label: label, Kind: "text", Max: 16, set: func(value string) error {
		return into.UnmarshalText([]byte(strings.ToUpper(value)))
	}}
}

// amount takes no separator of thousands, since 1,500 is one and a half in much of the world.
func amount(name, label string, into *tap.Amount) *input {
	return &input{Name: name, Label: label, Kind: "decimal", Max: 80, Value: string(*into), set: func(value string) error {
		if strings.ContainsAny(value, ", '") {
			return errors.New("write only digits and a point, as in 2500.50")
		}
		return into.UnmarshalText([]byte(value))
	}}
}

func check(name, label string, into *bool) *input {
	in := &input{Name: name, Label: label, Kind: "check", Max: 8, set: func(string) error {
		*into = true
		return nil
	}}
	if *into {
		in.Value = "on"
	}
	*into = false // A box that is not ticked is not sent.
	return in
}

func choice[T ~string](name, label string, into *T, options ...option) *input {
	return &input{Name: name, Label: label, Kind: "select", Max: 2048, Options: options, Value: string(*into), set: func(value string) error {
		if !slices.ContainsFunc(options, func(o option) bool { return o.Value == value }) {
			return errors.New("pick one from the list")
		}
		*into = T(value)
		return nil
	}}
}

func reason(into *string) *input {
	return text("reason", "Reason", into).upTo(1000).hint("The partner is told this.")
}

func (in *input) required() *input {
	in.Required = true
	return in
}

func (in *input) hint(hint string) *input {
	in.Hint = hint
	return in
}

func (in *input) holding(value string) *input {
	in.Value = value
	return in
}

func (in *input) upTo(characters int) *input {
	in.Max = characters
	return in
}

func (in *input) as(kind string) *input {
	in.Kind = kind
	return in
}

func (in *input) blamedFor(cues ...string) *input {
	in.cues = cues
	return in
}

// add appends an input that applies only sometimes.
func (f *form) add(applies bool, in *input) {
	if applies {
		f.Inputs = append(f.Inputs, in)
	}
}

// fill reads every input, and reports whether all are sound.
func (f *form) fill(values url.Values) bool {
	sound := true
	for _, in := range f.Inputs {
		in.Value = strings.TrimSpace(values.Get(in.Name))
		if err := in.read(); err != nil {
			in.Problem = sentence(fault.Of(err).Detail)
			sound = false
		}
	}
	return sound
}

func (in *input) read() error {
	switch {
	case in.Value == "" && in.Required:
		return errors.New("this is needed")
	case in.Value == "":
		return nil
	case !utf8.ValidString(in.Value):
		return errors.New("this is not text in UTF-8")
	case utf8.RuneCountInString(in.Value) > in.Max:
		return fmt.Errorf("use at most %d characters", in.Max)
	}
	return in.set(in.Value)
}

// blame puts a service's refusal at the input that it is about, if one can be told.
func (f *form) blame(e *api.Error) bool {
	member := e.Member[strings.LastIndexByte(e.Member, '.')+1:]
	named := func(in *input) bool { return in.Name == member }
	quoted := func(in *input) bool { return in.Value != "" && strings.Contains(e.Detail, strconv.Quote(in.Value)) }
	cued := func(in *input) bool {
		return slices.ContainsFunc(in.cues, func(cue string) bool { return strings.Contains(e.Detail, cue) })
	}
	for _, concerns := range []func(*input) bool{named, quoted, cued} {
		i := slices.IndexFunc(f.Inputs, concerns)
		if i < 0 {
			continue
		}
		in := f.Inputs[i]
		in.Problem = sentence(e.Detail)
		if named(in) {
			in.Problem = sentence("this " + e.Advice)
		}
		return true
	}
	return false
}

// resume takes over what was typed into a refused copy of the form.
func (f *form) resume(refused *form) {
	f.Again = true
	f.Warned = refused.Warned
	f.Key = cmp.Or(refused.Key, f.Key)
	for _, in := range f.Inputs {
		for _, typed := range refused.Inputs {
			if typed.Name == in.Name {
				in.Value, in.Problem = typed.Value, typed.Problem
			}
		}
	}
}

// A placed input has its id on the page. The first with a problem takes the focus.
type placed struct {
	*input
	ID    string
	Focus bool
}

// Place returns one of the form's inputs as a template needs it.
func (f *form) Place(in *input) placed {
	first := slices.IndexFunc(f.Inputs, func(other *input) bool { return other.Problem != "" })
	return placed{in, f.ID + "-" + in.Name, first >= 0 && f.Inputs[first] == in}
}
