package admin

import (
	"cmp"
	"reflect"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"
)

// itself is the key of a schema's own description, among those of its members.
const itself = "_"

// describeSchemas gives each schema and member its description, and each closed set its values.
func (r *reference) describeSchemas(registry huma.Registry) {
	schemas := registry.Map()
	for name, schema := range schemas {
		tables := tablesOf(name, registry.TypeFromRef(schemaPrefix+name))
		schema.Description = r.describe(tables, itself)
		for key, member := range schema.Properties {
			member.Description = cmp.Or(r.describe(tables, key), member.Description)
			if member.PatternDescription != "" { // It is huma's own keyword.
				member.Description += " It has " + member.PatternDescription + "."
				member.PatternDescription = ""
			}
			if values := r.values(tables, key); values != nil {
				cmp.Or(member.Items, member).Enum = values
			}
		}
	}
	// These are written with members that their Go types do not show.
	for _, name := range []string{"ApsEnvelope", "ApsSignedTokenRevocation", "TapMember"} {
		schemas[name].AdditionalProperties = true
	}
	revocation := schemas["ApsSignedTokenRevocation"]
	revocation.Required = nil
	revocation.Properties["Claims"].Deprecated = true
}

// tablesOf returns where the words for a schema may be: under its own name,
// under that of its generic type, or under that of a type that it embeds.
func tablesOf(name string, t reflect.Type) []string {
	tables := []string{name}
	if generic, _, ok := strings.Cut(t.Name(), "["); ok {
		tables = append(tables, generic)
	}
	for _, field := range reflect.VisibleFields(t) {
		if field.Anonymous {
			tables = append(tables, schemaName(field.Type, ""))
		}
	}
	return tables
}

func (r *reference) describe(tables []string, member string) string {
	for _, table := range tables {
		if text := r.schemas[table][member]; text != "" {
			return text
		}
	}
	return ""
}

func (r *reference) values(tables []string, member string) []any {
	for _, table := range tables {
		for _, enum := range r.Enums {
			if slices.Contains(enum.Members, table+"."+member) {
				return enum.Values
			}
		}
	}
	return nil
}
