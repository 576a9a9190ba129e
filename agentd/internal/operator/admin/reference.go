package admin

import (
	"embed"
	"fmt"

	"github.com/pelletier/go-toml/v2"
)

//go:embed reference/*.toml
var referenceFiles embed.FS

// A reference holds the words of the OpenAPI document. The header of each file
// in the folder "reference" says what goes in it.
type reference struct {
	Introduction string
	Tags         map[string]struct{ Description, ID string }
	Parameters   map[string]string
	Errors       map[string]string
	Enums        []struct {
		Members []string
		Values  []any
	}

	// operations are by route pattern, and schemas by name and then by member.
	operations map[string]operationText
	schemas    map[string]map[string]string
}

type operationText struct {
	ID, Description, Example string
	Errors                   map[string]string
}

func readReference() (*reference, error) {
	r := new(reference)
	for name, into := range map[string]any{"api": r, "operations": &r.operations, "schemas": &r.schemas} {
		name = "reference/" + name + ".toml"
		file, err := referenceFiles.Open(name)
		if err != nil {
			return nil, err
		}
		if err := toml.NewDecoder(file).DisallowUnknownFields().Decode(into); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return r, nil
}
