"""A contract for import-linter: a package's private modules are imported only from inside it."""

from importlinter import Contract, ContractCheck, output


class Fronts(Contract):
    def check(self, graph, verbose):
        reaching = []
        for module in sorted(graph.modules):
            package, _, name = module.rpartition(".")
            if name.startswith("_"):
                importers = graph.find_modules_that_directly_import(module)
                outside = (own for own in importers if not f"{own}.".startswith(f"{package}."))
                reaching += [(importer, module, package) for importer in sorted(outside)]
        return ContractCheck(kept=not reaching, metadata={"reaching": reaching})

    def render_broken_contract(self, check):
        for importer, module, package in check.metadata["reaching"]:
            output.print_error(f"{importer} imports {module}. Import from {package} instead.")
