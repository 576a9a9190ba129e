package release

import (
	"go/ast"
	"go/constant"
	"go/types"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

func TestNoPrintedMemberIsGone(t *testing.T) {
	keeps(t, printedRecords, "agentd backup .bytes: integer", "agentd message check .reasons[]: string",
		"agentd init .did: string", "agentd tx list [].state: string", "agentd demo .connection: string")
}

// printedRecords reads from the source what each command prints with --json. It follows the code from newApp, and
// notes the type of all that reaches output or printJSON, or that remote is made for.
func printedRecords(t *testing.T, b build) surface {
	p := b.load(t, packages.NeedTypes|packages.NeedSyntax|packages.NeedTypesInfo, "./cmd/agentd")[0]
	w := commandWalk{p.TypesInfo, encoding{surface{}, "json"}, map[types.Object]*ast.FuncDecl{}, map[visit]bool{}}
	for _, file := range p.Syntax {
		for _, declaration := range file.Decls {
			if function, ok := declaration.(*ast.FuncDecl); ok {
				w.functions[p.TypesInfo.Defs[function.Name]] = function
			}
		}
	}
	w.enter("agentd ", p.Types.Scope().Lookup("newApp"))
	return w.records.found
}

type commandWalk struct {
	info      *types.Info
	records   encoding
	functions map[types.Object]*ast.FuncDecl
	seen      map[visit]bool
}

type visit struct {
	command  string
	function types.Object
}

func (w commandWalk) enter(command string, function types.Object) {
	declaration := w.functions[function]
	if declaration != nil && !w.seen[visit{command, function}] {
		w.seen[visit{command, function}] = true
		w.walk(command, declaration.Body)
	}
}

func (w commandWalk) walk(command string, root ast.Node) {
	ast.Inspect(root, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.Ident:
			if function, ok := w.info.Uses[n].(*types.Func); ok {
				if function.Name() == "remote" {
					w.records.add(command, w.info.Instances[n].TypeArgs.At(0), nil)
				}
				w.enter(command, function.Origin())
			}
		case *ast.CallExpr:
			if name := w.commandName(n); name != "" {
				for _, part := range append([]ast.Expr{n.Fun}, n.Args...) {
					w.walk(command+name+" ", part)
				}
				return false
			}
			if called := types.ExprString(n.Fun); called == "output" || called == "printJSON" {
				w.records.add(command, w.info.TypeOf(n.Args[1]), nil)
			}
		}
		return true
	})
}

// commandName returns the name of the command or group that a call makes, or "".
func (w commandWalk) commandName(call *ast.CallExpr) string {
	function, ok := w.info.TypeOf(call.Fun).(*types.Signature)
	if !ok || len(call.Args) == 0 || !strings.HasSuffix(function.Results().String(), ".Command)") {
		return ""
	}
	parameter, value := function.Params().At(0).Name(), w.info.Types[call.Args[0]].Value
	if value == nil || (parameter != "signature" && parameter != "name") {
		return ""
	}
	name, _, _ := strings.Cut(constant.StringVal(value), " ")
	return name
}
