// Starts `productdsl lsp`, which does all the work.
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = async (context) => {
  const command = vscode.workspace.getConfiguration("productdsl").get("command");
  const fileEvents = vscode.workspace.createFileSystemWatcher("**/*.{product,basis,csv,tsv,txt,xls,xlsx,xml}");
  context.subscriptions.push(fileEvents);
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "product" }));
  client = new LanguageClient("productdsl", { command, args: ["lsp"] }, { documentSelector, synchronize: { fileEvents } });
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(
      `Could not run \`${command} lsp\`. Install productdsl with its editor extra, or set productdsl.command.`,
    );
  }
};

exports.deactivate = () => (client?.isRunning() ? client.stop() : undefined);
