package release

import (
	"cmp"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

const module = "github.com/peeragent/agentd"

func (b build) load(t *testing.T, mode packages.LoadMode, patterns ...string) []*packages.Package {
	t.Helper()
	loaded, err := packages.Load(&packages.Config{Context: t.Context(), Dir: b.source, Mode: mode}, patterns...)
	OK(t, err)
	if packages.PrintErrors(loaded) > 0 {
		t.Fatalf("the %s source does not compile", b.name)
	}
	return loaded
}

// exported returns the packages that another module can import.
func (b build) exported(t *testing.T) *apidiff.Module {
	var paths []string
	for _, p := range b.load(t, packages.NeedName|packages.NeedFiles, "./...") {
		internal := strings.Contains(p.PkgPath+"/", "/internal/")
		if !internal && p.Name != "main" && len(p.GoFiles) > 0 {
			paths = append(paths, p.PkgPath)
		}
	}
	Contains(t, paths, module+"/agentd/client")
	exported := &apidiff.Module{Path: module}
	for _, p := range b.load(t, packages.NeedName|packages.NeedTypes, paths...) {
		exported.Packages = append(exported.Packages, p.Types)
	}
	return exported
}

func TestNoExportedNameIsGone(t *testing.T) {
	for _, change := range apidiff.ModuleChanges(released(t).exported(t), present(t).exported(t)).Changes {
		if !change.Compatible {
			t.Errorf("incompatible with the release: %s", change.Message)
		}
	}
}

func TestNoConfigKeyIsGone(t *testing.T) {
	keeps(t, configKeys, ".listen: string", ".oauth.issuers[].api: boolean", ".trust.thresholds.*.reputation: number")
}

func configKeys(t *testing.T, b build) surface {
	found := surface{}
	config := b.load(t, packages.NeedTypes, "./agentd")[0].Types.Scope().Lookup("Config")
	encoding{found, "toml"}.add("", config.Type(), nil)
	return found
}

// An encoding notes the members that Go types have in a format, which tag names.
type encoding struct {
	found surface
	tag   string
}

// add notes the place at, its kind and all below it. within holds the types that lead to it.
func (e encoding) add(at string, t types.Type, within []types.Type) {
	e.found[at] = true
	if slices.ContainsFunc(within, func(outer types.Type) bool { return types.Identical(outer, t) }) {
		return
	}
	within = append(within, t)
	if hasMethod(t, "MarshalText") || hasMethod(t, "UnmarshalText") {
		e.found[at+": string"] = true
		return
	}
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		e.add(at, t.Elem(), within)
	case *types.Slice:
		e.add(at+"[]", t.Elem(), within)
	case *types.Map:
		e.add(at+".*", t.Elem(), within)
	case *types.Basic:
		e.found[at+": "+kind(t)] = true
	case *types.Struct:
		for i := range t.NumFields() {
			field := t.Field(i)
			name, _, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get(e.tag), ",")
			if field.Embedded() && name == "" {
				e.add(at, field.Type(), within)
			} else if field.Exported() && name != "-" {
				e.add(at+"."+cmp.Or(name, field.Name()), field.Type(), within)
			}
		}
	}
}

func hasMethod(t types.Type, name string) bool {
	method, _, _ := types.LookupFieldOrMethod(t, true, nil, name)
	return method != nil
}

func kind(t *types.Basic) string {
	switch info := t.Info(); {
	case info&types.IsBoolean != 0:
		return "boolean"
	case info&types.IsInteger != 0:
		return "integer"
	case info&types.IsFloat != 0:
		return "number"
	default:
		return "string"
	}
}
