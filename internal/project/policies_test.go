package project

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// declaredNames returns the constants, functions, methods and fields that some Go code declares, in order.
func declaredNames(t *testing.T, code string) (names []string) {
	file, err := parser.ParseFile(token.NewFileSet(), "", code, parser.SkipObjectResolution)
	require.NoError(t, err)
	for node := range ast.Preorder(file) {
		var identifiers []*ast.Ident
		switch declared := node.(type) {
		case *ast.ValueSpec:
			identifiers = declared.Names
		case *ast.Field:
			identifiers = declared.Names
		case *ast.FuncDecl:
			identifiers = []*ast.Ident{declared.Name}
		}
		for _, identifier := range identifiers {
			names = append(names, identifier.Name)
		}
	}
	return names
}

func TestThePageOfPoliciesMatchesTheCode(t *testing.T) {
	engine, chain, found := strings.Cut(files(t, ".md")["docs/policies.md"], "## Policies of a chain")
	require.True(t, found)
	code := files(t, ".go")
	for _, part := range []struct {
		text, dir         string
		declaredElsewhere []string
	}{
		{engine, "internal/engine/tuning", []string{"MaxTimeLag", "TestEachPolicyEarnsItsPlace"}},
		{chain, chainRooms + "tuning", []string{"Format1", "Format2"}},
	} {
		t.Run(part.dir, func(t *testing.T) {
			// The policies are the first names in their file, and the set of all of them follows.
			names := declaredNames(t, code[part.dir+"/policies.go"])
			policies := names[:slices.Index(names, "Policies")]
			require.NotEmpty(t, policies)
			assert.Equal(t, policies, captures("(?m)^\\*\\*`(\\w+)`\\.\\*\\*", part.text), "the entries")
			assert.Equal(t, policies, captures("(?m)^\\| `(\\w+)` \\|", part.text), "the rows of the tables")

			known := part.declaredElsewhere
			for name, content := range code {
				if path.Dir(name) == part.dir {
					known = append(known, declaredNames(t, content)...)
				}
			}
			for _, name := range captures("`([A-Z]\\w*)`", part.text) {
				assert.True(t, slices.Contains(known, name), "the page names %s, which the package does not declare", name)
			}
		})
	}
}
