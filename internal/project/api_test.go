package project

import (
	"errors"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A loader finds the types of the project's packages from their source, in all its modules. For speed, it leaves the
// types of all other packages invalid, which does no harm since users can name those. The exception is package iter,
// whose generic types can carry the project's own.
type loader struct {
	positions *token.FileSet
	standard  types.Importer
	// Both maps are by import path.
	sources map[string][]*ast.File
	loaded  map[string]*types.Package
}

func newLoader(t *testing.T, contents map[string]string) *loader {
	l := &loader{
		positions: token.NewFileSet(),
		standard:  importer.Default(),
		sources:   make(map[string][]*ast.File),
		loaded:    make(map[string]*types.Package),
	}
	for name, content := range contents {
		file, err := parser.ParseFile(l.positions, name, content, parser.SkipObjectResolution)
		require.NoError(t, err)
		if !strings.HasSuffix(name, "_test.go") && file.Name.Name != "main" {
			importPath := path.Join(module, path.Dir(name))
			l.sources[importPath] = append(l.sources[importPath], file)
		}
	}
	return l
}

func (l *loader) Import(importPath string) (*types.Package, error) {
	if importPath == "iter" {
		return l.standard.Import(importPath)
	}
	if l.sources[importPath] == nil {
		return nil, errors.New("it is not of the project")
	}
	if l.loaded[importPath] == nil {
		// Errors are expected, from the missing dependencies and from files for different systems.
		config := types.Config{Importer: l, IgnoreFuncBodies: true, Error: func(error) {}}
		l.loaded[importPath], _ = config.Check(importPath, l.positions, l.sources[importPath], nil)
	}
	return l.loaded[importPath], nil
}

func isInternal(importPath string) bool {
	return slices.Contains(strings.Split(importPath, "/"), "internal")
}

// leaks returns a line for each place at which a public package shows a type that users cannot name.
func (l *loader) leaks(t *testing.T) (found []string) {
	for importPath := range l.sources {
		if isInternal(importPath) {
			continue
		}
		public, err := l.Import(importPath)
		require.NoError(t, err)
		for _, name := range public.Scope().Names() {
			if !token.IsExported(name) {
				continue
			}
			for _, secret := range secretsOf(public.Scope().Lookup(name)) {
				found = append(found, public.Name()+"."+name+" shows "+secret)
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// secretsOf returns the types that an exported object shows, and that users cannot name.
func secretsOf(object types.Object) []string {
	declared, isType := object.(*types.TypeName)
	if !isType {
		return secretsIn(object.Type())
	}
	if declared.IsAlias() {
		return secretsIn(types.Unalias(declared.Type()))
	}
	secrets := secretsIn(declared.Type().Underlying())
	// The method set also has the methods of embedded types.
	for method := range types.NewMethodSet(types.NewPointer(declared.Type())).Methods() {
		if method.Obj().Exported() {
			secrets = append(secrets, secretsIn(method.Type())...)
		}
	}
	return secrets
}

// A namedType is a defined type or an alias.
type namedType interface {
	Obj() *types.TypeName
	TypeArgs() *types.TypeList
}

func secretsIn(shown types.Type) (secrets []string) {
	if named, isNamed := shown.(namedType); isNamed {
		name := named.Obj()
		if name.Pkg() != nil && (!name.Exported() || isInternal(name.Pkg().Path())) {
			secrets = append(secrets, name.Pkg().Name()+"."+name.Name())
		}
	}
	for _, part := range partsOf(shown) {
		secrets = append(secrets, secretsIn(part)...)
	}
	return secrets
}

// partsOf returns the types that users see in the way in which a type is written.
func partsOf(shown types.Type) (parts []types.Type) {
	switch shown := shown.(type) {
	case namedType:
		return slices.Collect(shown.TypeArgs().Types())
	case *types.Map:
		return []types.Type{shown.Key(), shown.Elem()}
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		return []types.Type{shown.Elem()}
	case *types.Signature:
		return []types.Type{shown.Params(), shown.Results()}
	case *types.Tuple:
		for variable := range shown.Variables() {
			parts = append(parts, variable.Type())
		}
	case *types.Interface:
		for method := range shown.Methods() {
			if method.Exported() {
				parts = append(parts, method.Type())
			}
		}
	case *types.Struct:
		return visibleFields(shown)
	}
	return parts
}

// visibleFields returns the types of a struct's exported fields, also of those that an unexported embedded struct brings.
func visibleFields(shown *types.Struct) (fields []types.Type) {
	for field := range shown.Fields() {
		if field.Exported() {
			fields = append(fields, field.Type())
			continue
		}
		embedded := field.Type()
		if pointer, isPointer := embedded.(*types.Pointer); isPointer {
			embedded = pointer.Elem()
		}
		if inner, isStruct := embedded.Underlying().(*types.Struct); isStruct && field.Embedded() {
			fields = append(fields, visibleFields(inner)...)
		}
	}
	return fields
}

// Users cannot declare a variable of such a type, and yet all its exported fields and methods would be public for ever.
func TestThePublicAPIShowsOnlyTypesThatUsersCanName(t *testing.T) {
	l := newLoader(t, files(t, ".go"))
	assert.Empty(t, l.leaks(t))
	for _, public := range []string{"consensus", "consensus/chain", "examples/abci/abcinode"} {
		assert.NotNil(t, l.loaded[module+public].Scope().Lookup("New"), "%s was not examined", public)
	}
}

func TestEveryKindOfLeakIsFound(t *testing.T) {
	declarations := map[string]bool{
		"func A(inner.T) {}":                                      true,
		"func B() (_ map[string][]*inner.T) { return }":           true,
		"func C(func(private)) {}":                                true,
		"func D(iter.Seq[inner.T]) {}":                            true,
		"type E = inner.T":                                        true,
		"type F struct{ Field chan inner.T }":                     true,
		"type G struct{ inner.T }":                                true,
		"type H struct{ *withField }":                             true,
		"type I struct{ withMethod }":                             true,
		"type J interface{ Get() inner.T }":                       true,
		"type K int; func (*K) Get() (_ private) { return }":      true,
		"var L = inner.Value":                                     true,
		"const M = inner.Constant":                                true,
		"var N = inner.Err":                                       false,
		"type O struct{ field inner.T; private }":                 false,
		"type P int; func (P) get() (_ inner.T) { return }":       false,
		"type Q = iter.Seq[error]; func _(inner.T, withField) {}": false,
	}
	source := `package outer; import ("iter"; "` + module + `internal/inner")
		type private int
		type withField struct{ Field inner.T }
		type withMethod struct{}
		func (withMethod) Get() (_ inner.T) { return }` + "\n"
	for declaration := range declarations {
		source += declaration + "\n"
	}
	leaks := newLoader(t, map[string]string{
		"outer/outer.go":          source,
		"internal/inner/inner.go": "package inner; type T int; var Value T; const Constant T = 1; var Err error",
	}).leaks(t)
	for declaration, want := range declarations {
		prefix := "outer." + strings.Fields(declaration)[1][:1] + " shows "
		found := slices.ContainsFunc(leaks, func(leak string) bool { return strings.HasPrefix(leak, prefix) })
		assert.Equal(t, want, found, declaration)
	}
}
