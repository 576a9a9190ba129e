package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/textfile"
)

// risky reports whether a terminal might act on r, or show the text around it
// in another order. Peers choose much of what is printed.
func risky(r rune) bool {
	return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// safe returns text as one line that a terminal only displays.
func safe(text string) string { return escape(text, risky) }

func escape(text string, which func(rune) bool) string {
	var out strings.Builder
	for _, r := range text {
		if !which(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

// output prints a result: as JSON with --json, and otherwise by show.
func output[T any](c *call, result T, show func(*printer, T)) error {
	defer c.warnOfResult(result)
	if c.IsSet("field") {
		return printField(c, result, reflect.TypeFor[T]())
	}
	if c.Bool("json") || show == nil {
		return printJSON(c.App.Writer, result, "  ")
	}
	return c.printAligned(func(p *printer) { show(p, result) })
}

func (c *call) printAligned(show func(*printer)) error {
	var aligned bytes.Buffer
	p := &printer{w: tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0), filters: c.filters()}
	show(p)
	if err := p.w.Flush(); err != nil {
		return err
	}
	_, err := c.App.Writer.Write(padding.ReplaceAll(aligned.Bytes(), nil))
	return err
}

// padding is what empty cells leave at the end of a line. They are written, since
// a row with fewer cells would end the alignment of the columns that it lacks.
var padding = regexp.MustCompile(`(?m) +$`)

// forScript reports whether the standard output must hold the result and nothing else.
func (c *call) forScript() bool { return c.Bool("json") || c.IsSet("field") }

func printJSON(w io.Writer, v any, indent string) error {
	encoded, err := strictjson.Marshal(v)
	if err != nil {
		return err
	}
	if indent != "" {
		var indented bytes.Buffer
		if err := json.Indent(&indented, encoded, "", indent); err != nil {
			return err
		}
		encoded = indented.Bytes()
	}
	_, err = fmt.Fprintln(w, escape(string(encoded), func(r rune) bool { return r != '\n' && risky(r) }))
	return err
}

// A printer writes aligned text for a person. Everything that it prints is made safe.
type printer struct {
	w *tabwriter.Writer
	// filters are the flags that narrowed the list to print.
	filters []string
}

// filters returns those of the flags given that narrow a list.
func (c *call) filters() (given []string) {
	for name := range strings.FieldsSeq("state role flagged connection peer customer since until min max search type after dead") {
		if c.IsSet(name) {
			given = append(given, "--"+name)
		}
	}
	return given
}

// listedNoun finds what a list holds, in what is said when it is empty.
var listedNoun = regexp.MustCompile(`^No \w+\.`)

// sayEmpty says that a list has nothing, or else that its filters left nothing.
func (p *printer) sayEmpty(empty string) {
	none := strings.TrimSuffix(listedNoun.FindString(empty), ".")
	switch {
	case p.filters == nil:
		p.say("%s", empty)
	case none == "":
		p.say("Nothing matches %s.", join(p.filters))
	default:
		p.say("%s match %s.", none, join(p.filters))
	}
}

func (p *printer) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = safe(plain(cell))
	}
	fmt.Fprintln(p.w, strings.Join(texts, "\t"))
}

// field prints a label and its value, unless there is no value.
func (p *printer) field(label string, value any) {
	if plain(value) != "" {
		p.row(label, value)
	}
}

// fields prints a label and a value a line.
func (p *printer) fields(label string, values []string) {
	for _, value := range values {
		p.row(label, value)
		label = ""
	}
}

func (p *printer) say(format string, args ...any) { p.row(fmt.Sprintf(format, args...)) }

func plain(value any) string {
	if t, ok := value.(time.Time); ok {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format("2006-01-02 15:04:05Z")
	}
	return fmt.Sprint(value)
}

// table returns the function that shows a list. empty says what to do if it has nothing.
func table[T any](empty, heading string, cells func(T) []any) func(*printer, []T) {
	return func(p *printer, items []T) {
		if len(items) == 0 {
			p.sayEmpty(empty)
			return
		}
		fmt.Fprintln(p.w, strings.ReplaceAll(heading, " ", "\t"))
		for _, item := range items {
			p.row(cells(item)...)
		}
	}
}

func join[T ~string](items []T) string {
	var words []string
	for _, item := range items {
		words = append(words, string(item))
	}
	return strings.Join(words, ", ")
}

// brief shortens a long DID for a table, keeping both ends.
func brief(id string) string {
	if len(id) <= 60 {
		return id
	}
	return strings.ToValidUTF8(id[:40]+"…"+id[len(id)-12:], "")
}

// note tells the user something that is not the result.
func (c *call) note(format string, args ...any) {
	fmt.Fprintln(c.App.ErrWriter, safe(fmt.Sprintf(format, args...)))
}

// maxInput bounds a text file, allowing for UTF-16 and for an envelope at its limit.
const maxInput = 4 << 20

// readBytes reads a file, or with "-" the standard input.
func (c *call) readBytes(path string, limit int) ([]byte, error) {
	source := c.App.Reader
	if path != "-" {
		file, err := os.Open(path) //nolint:gosec // The user names the file.
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	}
	data, err := textfile.ReadAll(source, limit)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// readText is readBytes for text, however it was saved.
func (c *call) readText(path string) ([]byte, error) {
	data, err := c.readBytes(path, maxInput)
	if err != nil {
		return nil, err
	}
	if data, err = textfile.Clean(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// readJSON reads a JSON file whose every member must be known, noting any failure.
func (c *call) readJSON(path string, v any) {
	data, err := c.readText(path)
	if err != nil {
		c.fail(err)
	} else if err := cmp.Or(strictjson.Check(data, strictjson.DefaultDepth), strictjson.DecodeClosed(data, v)); err != nil {
		c.fail(fmt.Errorf("%s: %w", path, err))
	}
}

// one shows a single record as a table of one row.
func one[T any](show func(*printer, []T)) func(*printer, T) {
	return func(p *printer, item T) { show(p, []T{item}) }
}
