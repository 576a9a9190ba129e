package agentd_test

import (
	"path/filepath"
	"reflect"
	"regexp"
	"testing"

	"github.com/peeragent/agentd/agentd"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestEverySettingIsDocumented(t *testing.T) {
	manual := string(ReadFile(t, filepath.Join(Root(), "docs", "configuration.md")))
	var walk func(reflect.Type)
	walk = func(kind reflect.Type) {
		for kind.Kind() == reflect.Slice || kind.Kind() == reflect.Map {
			kind = kind.Elem()
		}
		if kind.Kind() != reflect.Struct {
			return
		}
		for field := range kind.Fields() {
			if name := field.Tag.Get("toml"); name != "" && name != "-" {
				if walk(field.Type); !regexp.MustCompile("[`.\\[]" + name + "[`.\\]]").MatchString(manual) {
					t.Errorf("%s is not documented", name)
				}
			}
		}
	}
	walk(reflect.TypeFor[agentd.Config]())
}
