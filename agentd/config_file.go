package agentd

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/xrash/smetrics"

	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/internal/textfile"
)

// ErrNoHome is the error of [LoadConfig] for a folder that holds no agentd.toml.
var ErrNoHome = errors.New("there is no node")

// LoadConfig reads a home's agentd.toml, and then the environment.
func LoadConfig(dir string) (Config, error) {
	config := DefaultConfig(dir)
	path := config.path(home.Config)
	text, err := textfile.Read(path, 1<<20)
	if errors.Is(err, fs.ErrNotExist) {
		return config, fmt.Errorf("%w in %s; run `agentd init`, or give its --home", ErrNoHome, dir)
	}
	if err != nil {
		return config, err
	}
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&config); err != nil {
		return config, explainTOML(path, err)
	}
	return config, config.ReadEnvironment()
}

func explainTOML(path string, err error) error {
	if strict, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := strict.Errors[0].Position()
		key := strings.Join(strict.Errors[0].Key(), ".")
		return fmt.Errorf("%s, line %d: unknown key %q; did you mean %q?", path, line, key, nearestKey(key))
	}
	if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := decode.Position()
		return fmt.Errorf("%s, line %d: %s", path, line, strings.TrimPrefix(decode.Error(), "toml: "))
	}
	return fmt.Errorf("%s: %w", path, err)
}

// nearestKey returns the known key most like key, which may be in another table.
func nearestKey(key string) string {
	known := keysOf(reflect.TypeFor[Config](), "", strings.Split(key, "."))
	distance := func(other string) int {
		last := func(k string) string { return k[strings.LastIndexByte(k, '.')+1:] }
		return min(smetrics.WagnerFischer(key, other, 1, 1, 1), 1+smetrics.WagnerFischer(last(key), last(other), 1, 1, 1))
	}
	return slices.MinFunc(known, func(a, b string) int { return distance(a) - distance(b) })
}

// keysOf lists the keys under a type. A map's own keys are the user's, so they
// are taken from like, the parts of the key being compared.
func keysOf(t reflect.Type, prefix string, like []string) (keys []string) {
	if depth := strings.Count(prefix, "."); t.Kind() == reflect.Map && depth < len(like) {
		return keysOf(t.Elem(), prefix+like[depth]+".", like)
	}
	if t.Kind() == reflect.Slice {
		return keysOf(t.Elem(), prefix, like)
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	for field := range t.Fields() {
		if name := field.Tag.Get("toml"); name != "" && name != "-" {
			keys = append(append(keys, prefix+name), keysOf(field.Type, prefix+name+".", like)...)
		}
	}
	return keys
}

// ReadEnvironment applies AGENTD_* variables: a key's name in capitals with "_"
// for ".", and the passphrase from AGENTD_PASSPHRASE or AGENTD_PASSPHRASE_FILE.
// It also reads A2A_ENABLED and A2A_PUBLIC_VERIFY.
func (c *Config) ReadEnvironment() (err error) {
	if c.Passphrase, err = secretFromEnvironment("AGENTD_PASSPHRASE"); err != nil {
		return err
	}
	for name, setting := range map[string]*bool{"A2A_ENABLED": &c.OAuth.Delegation, "A2A_PUBLIC_VERIFY": &c.OAuth.PublicVerify} {
		if text := os.Getenv(name); text != "" {
			if *setting, err = strconv.ParseBool(text); err != nil {
				return fmt.Errorf("%s must be true or false", name)
			}
		}
	}
	return readEnvironment(reflect.ValueOf(c).Elem(), "AGENTD")
}

// secretFromEnvironment reads the variable name, or the file that name_FILE points to.
func secretFromEnvironment(name string) (string, error) {
	path := os.Getenv(name + "_FILE")
	if value := os.Getenv(name); value != "" || path == "" {
		return value, nil
	}
	text, err := textfile.Read(path, 4096)
	secret := strings.TrimRight(string(text), "\n")
	if err == nil && secret == "" {
		err = fmt.Errorf("%s is empty", path)
	}
	if err != nil {
		return "", fmt.Errorf("%s_FILE: %w", name, err)
	}
	return secret, nil
}

func readEnvironment(section reflect.Value, prefix string) error {
	for field, value := range section.Fields() {
		key := field.Tag.Get("toml")
		name := prefix + "_" + strings.ToUpper(key)
		_, isText := value.Addr().Interface().(encoding.TextUnmarshaler)
		switch text := os.Getenv(name); {
		case key == "-":
		case value.Kind() == reflect.Struct && !isText:
			if err := readEnvironment(value, name); err != nil {
				return err
			}
		case text != "":
			if err := setFromText(value, text); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

func setFromText(value reflect.Value, text string) (err error) {
	switch target := value.Addr().Interface().(type) {
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	case *string:
		*target = text
	case *bool:
		*target, err = strconv.ParseBool(text)
	case *int:
		*target, err = strconv.Atoi(text)
	case **[]string:
		*target = new([]string)
		return setFromText(value.Elem(), text)
	default:
		if value.Kind() != reflect.Slice {
			return errors.New("this setting is a table, and can be given only in agentd.toml")
		}
		items := strings.Split(text, ",")
		value.Set(reflect.MakeSlice(value.Type(), len(items), len(items)))
		for i, item := range items {
			err = errors.Join(err, setFromText(value.Index(i), strings.TrimSpace(item)))
		}
	}
	return err
}

// firstConfigFile returns the file that init writes: what init was told, and
// the settings most often changed as comments.
func firstConfigFile(c Config) []byte {
	var out bytes.Buffer
	setting := func(comment, key string, value any, set bool, example string) {
		line, err := toml.Marshal(map[string]any{key: value})
		if !set || err != nil {
			line = []byte("# " + key + " = " + example + "\n")
		}
		if comment != "" {
			comment = "# " + comment + "\n"
		}
		out.WriteString(comment + string(line))
	}
	out.WriteString("# The settings of this node. docs/configuration.md lists them all.\n\n")
	out.Write(c.storeSetting())
	setting("", "name", c.Name, true, "")
	setting(`Where peers and wallets connect, or "none" behind NAT.`, "listen", c.Listen, true, "")
	setting("The address that others use for it.", "url", c.URL, c.URL != "", `"https://agent.example.com"`)
	setting("The admin API and the console. Keep it private.", "admin_listen", c.AdminListen, true, "")
	out.WriteString("\n[tls]\n")
	setting("Off loopback, give a certificate or declare a proxy that ends TLS.", "cert", c.TLS.Cert, c.TLS.Cert != "", `"cert.pem"`)
	setting("", "key", c.TLS.Key, c.TLS.Key != "", `"key.pem"`)
	setting("", "behind_proxy", true, c.TLS.BehindProxy, "true")
	out.WriteString("\n[network]\n")
	setting("", "carriers", c.Network.Carriers, true, "")
	setting("Private addresses that peers' URLs may reach.", "allow_ranges", c.Network.AllowRanges, c.Network.AllowRanges != nil, `["10.20.0.0/16"]`)
	// A proxy that came from the environment may hold a password, so it is not written.
	setting("The way out to the internet.", "proxy", "", false, `"http://proxy.example.com:3128"`)
	return out.Bytes()
}
