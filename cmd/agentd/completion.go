package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// completeWord is the first argument by which the scripts ask the binary what can follow. The
// words of the command line come after it, the last being the one to complete. The answer is
// a candidate a line, with a tab and a description if it has one, or else the line completeFiles.
const (
	completeWord  = "__complete"
	completeFiles = ":files"
)

var completionScripts = map[string]string{
	"bash": `_agentd() {
  local i word line words=() joins= typed
  # Bash splits a word at ":" and "=", which DIDs and flags hold.
  for ((i = 1; i <= COMP_CWORD; i++)); do
    word=${COMP_WORDS[i]//[\\\"\']/}
    if ((${#words[@]})) && [[ $word == [:=] || ($joins && $word) ]]; then
      words[${#words[@]}-1]+=$word
    else
      words+=("$word")
    fi
    [[ $word == [:=] ]] && joins=1 || joins=
  done
  typed=${words[${#words[@]}-1]}
  typed=${typed%"${typed##*[:=]}"}
  COMPREPLY=()
  while IFS= read -r line; do
    if [[ $line == :files ]]; then
      compopt -o default 2>/dev/null
    else
      line=${line%%$'\t'*}
      printf -v line %q "${line:${#typed}}"
      COMPREPLY+=("${line//\\,/,}")
    fi
  done < <("${COMP_WORDS[0]}" __complete "${words[@]}" 2>/dev/null)
}
complete -F _agentd agentd
`,
	"zsh": `#compdef agentd
_agentd() {
  local line
  local -a candidates
  for line in ${(f)"$(${(Q)words[1]} __complete "${(@Q)words[2,CURRENT-1]}" "${(Q)PREFIX}" 2>/dev/null)"}; do
    if [[ $line == :files ]]; then
      compset -P '--*='
      _files
      return
    fi
    candidates+=("${${${line//\\/\\\\}//:/\\:}/$'\t'/:}")
  done
  _describe agentd candidates -M 'm:{a-zA-Z}={A-Za-z}'
}
if [[ $funcstack[1] == _agentd ]]; then
  _agentd "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  compdef _agentd agentd
fi
`,
	"fish": `function __agentd_complete
    set -l words (commandline -opc)
    set -l typed (commandline -ct | string unescape)
    for line in ($words[1] __complete $words[2..] "$typed" 2>/dev/null)
        if test "$line" = :files
            __fish_complete_path "$typed"
        else
            printf '%s\n' $line
        end
    end
end
complete -c agentd -e
complete -c agentd -f -k -a '(__agentd_complete)'
`,
}

func completionCommand() *cli.Command {
	return command("completion SHELL", "print the completion script for bash, zsh or fish", nil, func(c *call) error {
		script, known := completionScripts[c.arg(0)]
		if !known {
			return misuse(c.Context, "the shell is bash, zsh or fish")
		}
		_, err := fmt.Fprint(c.App.Writer, script)
		return err
	})
}

// A candidate is a word that may be typed, and what it means.
type candidate struct{ word, about string }

func candidates(words ...string) (list []candidate) {
	for _, word := range words {
		list = append(list, candidate{word: word})
	}
	return list
}

// A commandLine is what has been typed before the word to complete.
type commandLine struct {
	// path names the command, or the group, that has been reached. command is nil short of a command.
	path     string
	command  *cli.Command
	commands []*cli.Command
	// arguments counts those given, and flag is one that still lacks its value.
	arguments  int
	flag, home string
}

func readCommandLine(commands []*cli.Command, words []string) commandLine {
	line := commandLine{commands: commands}
	for _, word := range words {
		next := slices.IndexFunc(line.commands, func(c *cli.Command) bool { return c.Name == word })
		switch name, value, hasValue := strings.Cut(strings.TrimLeft(word, "-"), "="); {
		case line.flag != "":
			line.set(line.flag, word)
		case strings.HasPrefix(word, "-") && hasValue:
			line.set(name, value)
		case strings.HasPrefix(word, "-") && word != "-":
			if takesValue(line.command, word) {
				line.flag = name
			}
		case next >= 0 && line.arguments == 0:
			line.enter(line.commands[next])
		default:
			line.arguments++
		}
	}
	return line
}

func (l *commandLine) enter(command *cli.Command) {
	l.path, l.commands = strings.TrimSpace(l.path+" "+command.Name), command.Subcommands
	if command.Subcommands == nil {
		l.command = command
	}
}

func (l *commandLine) set(flag, value string) {
	l.flag = ""
	if flag != "home" {
		return
	}
	l.home = value
	if rest, ok := strings.CutPrefix(value, "~/"); ok { // The shell has not expanded it yet.
		user, _ := os.UserHomeDir()
		l.home = filepath.Join(user, rest)
	}
}

// complete writes what the last of words may become.
func complete(ctx context.Context, out io.Writer, commands []*cli.Command, words []string) {
	if len(words) == 0 {
		words = []string{""}
	}
	line, typed := readCommandLine(commands, words[:len(words)-1]), words[len(words)-1]
	var kept string // The start of the word, which is complete.
	if name, _, hasValue := strings.Cut(typed, "="); hasValue && line.flag == "" && strings.HasPrefix(name, "--") {
		line.flag, kept = name[2:], name+"="
	}
	if _, isList := line.flagNamed(line.flag).(*cli.StringSliceFlag); isList {
		kept = typed[:max(len(kept), strings.LastIndexByte(typed, ',')+1)]
	}
	typed = typed[len(kept):]
	list, files := line.candidates(ctx, typed)
	if files {
		fmt.Fprintln(out, completeFiles)
	}
	for _, c := range list {
		if c.word != "" && strings.HasPrefix(strings.ToLower(c.word), strings.ToLower(typed)) {
			fmt.Fprintln(out, strings.TrimSuffix(safe(kept+c.word)+"\t"+safe(c.about), "\t"))
		}
	}
}

func (l *commandLine) flagNamed(name string) cli.Flag {
	if l.command != nil {
		if i := slices.Index(flagNames(l.command), name); i >= 0 {
			return l.command.Flags[i]
		}
	}
	return nil
}

func usageOf(f cli.Flag) string {
	if documented, ok := f.(cli.DocGenerationFlag); ok {
		return documented.GetUsage()
	}
	return ""
}

// candidates returns what may come next, or says that a file's name does.
func (l *commandLine) candidates(ctx context.Context, typed string) (list []candidate, files bool) {
	switch {
	case l.flag == "home":
		return nil, true
	case l.flag == "field" && l.command != nil:
		return fieldCandidates(fieldOf(l.command).results, typed), false
	case l.flag != "":
		_, placeholder, _ := strings.Cut(usageOf(l.flagNamed(l.flag)), "`")
		placeholder, _, _ = strings.Cut(placeholder, "`")
		return l.values(ctx, typed, "--"+l.flag, placeholder)
	case strings.HasPrefix(typed, "-"):
		if l.command != nil {
			for _, f := range l.command.Flags {
				list = append(list, candidate{"--" + f.Names()[0], strings.ReplaceAll(usageOf(f), "`", "")})
			}
		}
		return append(list, candidate{"--help", "show help"}), false
	case l.command == nil && l.arguments == 0:
		for _, command := range l.commands {
			list = append(list, candidate{command.Name, command.Usage})
		}
		return list, false
	case l.command == nil:
		return nil, false
	}
	names := argumentNames(l.command)
	if len(names) == 0 || (l.arguments >= len(names) && !strings.Contains(l.command.ArgsUsage, "...")) {
		return nil, false
	}
	name := names[min(l.arguments, len(names)-1)]
	return l.values(ctx, typed, name, name)
}

// fieldCandidates returns the members at the depth that typed has reached.
func fieldCandidates(types []reflect.Type, typed string) (list []candidate) {
	prefix := typed[:strings.LastIndexByte(typed, '.')+1]
	members, _ := membersOf(types)
	for _, name := range strings.FieldsFunc(prefix, func(r rune) bool { return r == '.' }) {
		members, _ = membersOf(members[name])
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		list = append(list, candidate{word: prefix + name})
	}
	return list
}
