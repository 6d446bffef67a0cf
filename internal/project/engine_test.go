package project

import (
	"go/ast"
	"go/parser"
	"go/token"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// callbacks returns the ways in which a file lets another package hand it a function: as the field
// of a struct, or as the argument of something exported.
func callbacks(t *testing.T, name, content string) (found []string) {
	file, err := parser.ParseFile(token.NewFileSet(), name, content, parser.SkipObjectResolution)
	require.NoError(t, err)
	for node := range ast.Preorder(file) {
		var fields []*ast.Field
		switch declared := node.(type) {
		case *ast.StructType:
			fields = declared.Fields.List
		case *ast.FuncDecl:
			if declared.Name.IsExported() {
				fields = declared.Type.Params.List
			}
		}
		for _, field := range fields {
			if _, isFunc := field.Type.(*ast.FuncType); isFunc {
				found = append(found, field.Names[0].Name)
			}
		}
	}
	return found
}

// Imports that run one way say little if functions lead back.
func TestThePackagesOfTheEngineTakeNoCallbacks(t *testing.T) {
	sample := "package p; type T struct{ send func() }; func F(n int, done func()) {}; func g(local func()) {}"
	require.Equal(t, []string{"send", "done"}, callbacks(t, "sample.go", sample))

	checked := 0
	for name, content := range files(t, ".go") {
		below, inEngine := strings.CutPrefix(name, "internal/engine/")
		if inEngine && strings.Contains(below, "/") && !strings.HasSuffix(name, "_test.go") {
			require.Empty(t, callbacks(t, name, content), "%s: return what happened, and let the engine apply it", name)
			checked++
		}
	}
	require.NotZero(t, checked)
}
