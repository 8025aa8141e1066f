# Fills a migrated Redmine, and serves it at the address in ARGV.
Redmine::DefaultData::Loader.load("en")
Setting.rest_api_enabled = "1"
Setting.login_required = "1"
ActionMailer::Base.perform_deliveries = false

def give_key(user, key)
  Token.create!(user: user, action: "api").update_columns(value: key)
end

admin = User.find_by!(login: "admin")
admin.update_columns(must_change_passwd: false)
give_key(admin, ENV.fetch("ADMIN_KEY"))

project = Project.create!(name: "Plans", identifier: "plans", is_public: false)
# A search for Ada's address finds the first of these before her.
{ "a-nada" => "nada", "ada" => "ada", "grace" => "grace" }.each do |login, mailbox|
  user = User.new(firstname: login, lastname: "Tester", mail: "#{mailbox}@example.com")
  user.login = login
  user.password = "login-of-#{login}"
  user.admin = login == "ada"
  user.save!
  Member.create!(project: project, user: user, roles: [Role.find_by!(name: "Manager")])
end

require "rack/handler/webrick"
host, port = ARGV.fetch(0).split(":")
Rack::Handler::WEBrick.run(Rails.application, Host: host, Port: port, DoNotReverseLookup: true)
